"""What the pass needs to know to denoise: how much noise there is, and what stands still."""
