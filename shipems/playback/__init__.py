"""Recordings, read back and replayed."""
