"""Threads and bounded queues that join decoding, dehazing and encoding."""
