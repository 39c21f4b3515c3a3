"""Still pictures and animations, with their depth, transparency and metadata."""
