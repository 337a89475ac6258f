"""The `[dynamics]` table of a ship file, which only the dynamic plant reads."""

from typing import Annotated

from pydantic import Field

from shipems_protocol.ship.fields import NonNegative, Positive, Table

Seconds = Annotated[float, Field(ge=0, le=3600, strict=True)]


class Dynamics(Table):
    """How the simulated plant responds between commands."""

    # For a ship that has none in [control].
    frequency_hz: Positive = 60.0
    # H: a generator's spinning energy, in seconds of its rating.
    inertia_s: Annotated[float, Field(ge=0.5, le=100, strict=True)] = 3.0
    # The share of nominal frequency that calls for a unit's whole rating, where it has no `droop`.
    generator_droop: Annotated[float, Field(ge=0.01, le=1, strict=True)] = 0.04
    storage_droop: Annotated[float, Field(ge=0.001, le=1, strict=True)] = 0.01
    generator_lag_s: Seconds = 0.2
    storage_lag_s: Seconds = 0.02
    # From the start of a step until its command acts. A whole period at most.
    command_delay_s: Seconds = 0.05
    # An island goes dark under this share of nominal frequency.
    blackout_below: Annotated[float, Field(gt=0, lt=1, strict=True)] = 0.9
    restart_s: NonNegative = 30.0
    # A line trips after `overload_s` above this multiple of its limit.
    overload_above: Annotated[float, Field(ge=1, strict=True)] = 1.1
    overload_s: NonNegative = 5.0
    # On an AC ship, a set trips after `reverse_power_s` of taking in more than this share of its rating.
    reverse_power: Annotated[float, Field(gt=0, le=1, strict=True)] = 0.08
    reverse_power_s: NonNegative = 5.0
    # Whether every engine shares load by itself, and ignores its setpoint.
    isochronous: Annotated[bool, Field(strict=True)] = False
    # Of every load.
    power_factor: Annotated[float, Field(ge=0.1, le=1, strict=True)] = 0.85
    # The standard deviation of a frequency reading.
    meter_noise_hz: Annotated[float, Field(ge=0, le=1, strict=True)] = 0.01
    # The standard deviation of a power reading, as a share of the reading.
    meter_noise: Annotated[float, Field(ge=0, le=0.2, strict=True)] = 0.002
    meter_delay_s: Annotated[float, Field(ge=0, le=60, strict=True)] = 0.0
    # The share of telemetry messages that never arrive.
    meter_loss: Annotated[float, Field(ge=0, le=0.9, strict=True)] = 0.0
