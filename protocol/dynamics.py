"""The `[dynamics]` table of a ship file, which only the dynamic plant reads."""

from protocol.fields import Positive, Table


class Dynamics(Table):
    """How the simulated plant responds between commands."""

    frequency_hz: Positive = 60.0
