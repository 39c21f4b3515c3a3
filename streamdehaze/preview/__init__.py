"""The desktop window and the web page."""
