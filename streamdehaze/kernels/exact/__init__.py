"""The published methods' kernels, in floats, at any size up to the frame's own."""
