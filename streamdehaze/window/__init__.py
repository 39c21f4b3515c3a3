"""The desktop window of `preview`."""
