"""What a fixed camera has learnt of its view over weeks. It knows nothing of files."""
