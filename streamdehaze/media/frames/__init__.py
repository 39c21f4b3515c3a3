"""Frames in memory: their planes, colours, orientation and size."""
