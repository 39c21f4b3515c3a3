"""Still pictures, with their depth, transparency and metadata."""
