"""One camera with one connection and one dehazer, and any number of outputs."""
