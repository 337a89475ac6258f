"""The `--speed` option."""

import math

from shipems_protocol.errors import InputError


def parse_speed(text: str) -> float:
    """Plant seconds for each second on the wall; infinity for `max`."""
    if text.strip().lower() == "max":
        return math.inf
    try:
        speed = float(text.strip().lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not 0 < speed < math.inf:
        raise InputError(f"--speed {text!r}: give a number above 0 (1 is real time), or max for lockstep")
    return speed
