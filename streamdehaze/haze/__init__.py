"""The physics, one concept a file: from a thumbnail to a `Correction`."""
