"""The ZeroMQ bus: its messages, ends and keys."""
