"""The default method's pass over a frame, in fixed point for 8-bit video."""
