"""The parts of reading a mission from a log, wide or long."""
