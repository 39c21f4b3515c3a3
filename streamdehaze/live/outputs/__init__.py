"""What can be done with a camera's frames. `output` has the interface that all share."""
