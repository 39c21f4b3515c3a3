"""What is kept of the recordings: their limits, a plan of what to delete, and its keeper."""
