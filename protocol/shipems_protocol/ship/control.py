"""The `[control]` table of a ship file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from shipems_protocol.ship.fields import ANY_CASE, NonNegative, Table

Omega = Annotated[float, Field(ge=0, le=1000, strict=True)]
Loading = Annotated[float, Field(gt=0, le=1, strict=True)]
Count = Annotated[int, Field(ge=0, le=10_000, strict=True)]
Loss = Annotated[Literal["source", "bus"], ANY_CASE]


class Alpha(Table):
    """The paper's α: what a stored MJ is worth in each kind of storage."""

    battery: Omega = 1.0
    supercapacitor: Omega = 2.0


class Control(Table):
    """How the controller decides."""

    period_s: Annotated[float, Field(ge=0.01, le=3600, strict=True)] = 0.5
    horizon_steps: Annotated[int, Field(ge=1, le=3600, strict=True)] = 60
    generator_load_limit: Annotated[float, Field(gt=0, le=1, strict=True)] = 0.95
    modes: tuple[str, ...] = ()
    min_off_s: NonNegative = 5.0
    # The paper's ω, for storage throughput, SoC balance and final SoC.
    omega: tuple[Omega, Omega, Omega] = (0.0056, 0.0321, 0.0541)
    alpha: Alpha = Alpha()
    lookahead_s: Annotated[float, Field(ge=0, le=86_400, strict=True)] = 600.0
    reserve_s: Annotated[float, Field(ge=0, le=86_400, strict=True)] = 30.0
    # A device that has not reported for this many periods counts as silent.
    silent_periods: Annotated[int, Field(ge=2, le=1000, strict=True)] = 4
    # The fewest generators online, in every mode or by mode.
    min_running: Count | dict[str, Count] = 1
    # The start-and-stop table of `rules`: shares of the sets' rating, and how long each must have held.
    start_above: Loading = 0.9
    start_after_s: NonNegative = 30.0
    stop_below: Loading = 0.7
    stop_after_s: NonNegative = 30.0
    # Nominal. With none, as on a DC ship, frequency is not used.
    frequency_hz: Annotated[float, Field(ge=10, le=1000, strict=True)] | None = None
    # The single loss that vital loads must ride through, in every mode or by mode.
    survive: Loss | dict[str, Loss] = "source"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stop_below >= self.start_above:
            raise ValueError(
                f"has stop_below ({self.stop_below:g}) at or above start_above ({self.start_above:g}), "
                "so a set would be started and stopped in turn; lower stop_below"
            )
        return self

    def min_running_in(self, mode: str) -> int:
        return self.min_running.get(mode, 1) if isinstance(self.min_running, dict) else self.min_running

    def survive_in(self, mode: str) -> Literal["source", "bus"]:
        return self.survive.get(mode, "source") if isinstance(self.survive, dict) else self.survive
