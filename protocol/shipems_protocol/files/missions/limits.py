"""How large a log may be, and how much of it may be kept."""

from shipems_protocol.errors import InputError
from shipems_protocol.tables.text import MIB

MAX_BYTES = 1024 * MIB
# How many times the bytes and the lines a log may have when only a stretch of it is kept.
STRETCHED = 10
MAX_VALUES = 64_000_000
MAX_READINGS = 10_000_000
MAX_TAGS = 100_000
MAX_FILES = 10_000


class TooMuchError(InputError):
    """More of a log was asked for than may be kept. A shorter stretch of it can be read."""
