"""The default method. `fitting` has its steps in order."""
