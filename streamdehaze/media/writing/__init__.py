"""Encoders, containers, and files that are either whole or named as partial."""
