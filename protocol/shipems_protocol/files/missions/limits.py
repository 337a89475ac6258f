"""How large a log may be, and how much of it may be kept."""

from shipems_protocol.tables.text import MIB

MAX_BYTES = 1024 * MIB
# How many times the bytes and the lines a log may have when only a stretch of it is kept.
STRETCHED = 10
MAX_VALUES = 64_000_000
MAX_READINGS = 10_000_000
MAX_TAGS = 100_000
