"""SunSpec's chain of models, which lie at different addresses on each device."""

from collections.abc import Callable

# "SunS", at one of these holding addresses. Each model then starts with its ID and its length.
MARKER = [0x5375, 0x6E53]
BASES = (40000, 50000, 0)
END = 0xFFFF
HEADER = 2


def find_models(read_pair: Callable[[int], list[int] | None]) -> dict[int, int]:
    """The address of each model's ID; of the first, if there are several. None is a refused read."""
    models: dict[int, int] = {}
    address = next((base + len(MARKER) for base in BASES if read_pair(base) == MARKER), END)
    # Some devices end the chain with zeros, or with nothing.
    while address < END and (header := read_pair(address)) and header[0] not in (0, END):
        models.setdefault(header[0], address)
        address += HEADER + header[1]
    return models
