"""Look at a method's stages, and score results: the `inspect` and `score` commands."""
