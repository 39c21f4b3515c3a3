"""Arithmetic on the default method's small grid of cells."""
