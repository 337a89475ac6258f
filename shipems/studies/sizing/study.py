"""What a battery study assumes, and the runs that it needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shipems.as_logged import AS_LOGGED, is_running, why_not_logged
from shipems.simulation import Expected
from shipems.studies.batch.packed_policy import PackedPolicy
from shipems.studies.batch.tasks import Task
from shipems.studies.cases import Case
from shipems.studies.fuel import METERS_DIFFER
from shipems.studies.sizing import periods
from shipems.studies.sizing.batteries import changed, installed_kwh, own_c_rate, with_battery
from shipems.studies.sizing.outcome import run_one
from shipems_protocol.errors import InputError
from shipems_protocol.names import quote
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Ship

# Round figures in US dollars, for what the ship file does not price. The report marks them as assumed.
ASSUMED_PRICES = {"fuel": 0.75, "battery": 600.0, "shore": 0.15}
# The runs beside the sizes: the ship as it is run today, and as it is but under the policy.
TODAY, UNCHANGED = "today", "unchanged"


def name_of(kwh: float) -> str:
    return f"{kwh:,.10g} kWh"


@dataclass(frozen=True)
class Study:
    # With every price that the study needs, and its own period.
    ship: Ship
    mission: Mission
    forecast: Expected
    sizes_kwh: Sequence[float]
    policy: PackedPolicy
    c_rate: float
    period_s: float
    wear_exponent: float
    hours_a_year: float
    assumed_prices: Sequence[str] = ()
    # What the sets gave, as a share of what the loads asked, if the demand was scaled to that.
    carried: float | None = None
    guessed_ratings: bool = False

    @property
    def baseline(self) -> str:
        return "rules" if why_not_logged(self.ship, self.mission) else AS_LOGGED

    @property
    def unchanged(self) -> str:
        """The name of the run in which only the control is new."""
        kwh = installed_kwh(self.ship)
        is_a_size = not kwh or (kwh in self.sizes_kwh and self.c_rate == own_c_rate(self.ship))
        return name_of(kwh) if is_a_size else UNCHANGED

    @property
    def is_coarse(self) -> bool:
        return self.period_s > self.ship.control.period_s

    def ship_with(self, kwh: float) -> Ship:
        return with_battery(self.ship, kwh, self.c_rate)

    def tasks(self) -> list[Task[dict[str, Any]]]:
        runs = [
            (name_of(kwh), self.ship_with(kwh), self.policy) for kwh in sorted({0.0, *self.sizes_kwh})[::-1]
        ]
        runs += [(UNCHANGED, self.ship, self.policy)] * (self.unchanged == UNCHANGED)
        runs.append((TODAY, self.ship, PackedPolicy(self.baseline, {})))
        return list(self._tasks(runs, self.mission, self.forecast, self.period_s))

    def sample_tasks(self, kwh: float) -> list[Task[dict[str, Any]]]:
        """A stretch with that battery and with none, at the ship's own period and then at the study's."""
        own_s = self.ship.control.period_s
        stretch_s = periods.typical_stretch_s(self.mission, own_s)
        forecast = self.forecast
        if isinstance(forecast, Mission):
            forecast = forecast.part(*stretch_s) if forecast.time_s[-1] > stretch_s[0] else "persistence"
        tasks: list[Task[dict[str, Any]]] = []
        for period_s in (own_s, self.period_s):
            runs = [
                (f"{name_of(size)} at {period_s:g} s", self.ship_with(size), self.policy) for size in (kwh, 0)
            ]
            tasks += self._tasks(runs, self.mission.part(*stretch_s), forecast, period_s)
        return tasks

    def _tasks(
        self,
        runs: list[tuple[str, Ship, PackedPolicy]],
        mission: Mission,
        forecast: Expected,
        period_s: float,
    ) -> Iterator[Task[dict[str, Any]]]:
        if period_s > self.ship.control.period_s:
            mission = periods.averaged(mission, period_s)
            forecast = periods.averaged(forecast, period_s) if isinstance(forecast, Mission) else forecast
        for name, ship, policy in runs:
            case = Case(
                periods.with_period(_as_it_began(ship, mission), period_s), mission, forecast=forecast
            )
            yield Task(name, run_one, (case, policy, self.wear_exponent))


def _as_it_began(ship: Ship, mission: Mission) -> Ship:
    """With the sets running that the log starts with, so that every run starts where the crew did."""
    running = [bool(is_running(unit, mission)[0]) for unit in ship.generators]
    if why_not_logged(ship, mission) or not any(running):
        return ship
    tables = [
        unit.model_dump() | ({} if unit.start_s is None else {"initial_online": on, "initial_mw": None})
        for unit, on in zip(ship.generators, running, strict=True)
    ]
    return changed(ship, "as its log begins", generator=tables)


def priced(ship: Ship) -> tuple[Ship, list[str]]:
    """The ship with a price for all that it uses, and the keys of those that had to be assumed."""
    for unit in ship.generators:
        if unit.burns_fuel and not unit.fuel:
            raise InputError(
                f"generator {quote(unit.id)} has no `fuel` curve, so its fuel cannot be counted; give it "
                "one, or draft the ship from a log with `shipems init --from`"
            )
    if not ship.counts_fuel:
        raise InputError("the ship has no engine, so there is no fuel for a battery to save")
    if ship.prices.fuel is None and (
        other := next((name for name in ship.fuel_types if name != "diesel"), None)
    ):
        raise InputError(f"no price is known for {quote(other)}; give `fuel` under [prices] in the ship file")
    needed = ["fuel", "battery", *["shore"] * any(not unit.burns_fuel for unit in ship.generators)]
    assumed = [key for key in needed if getattr(ship.prices, key) is None]
    prices = ship.prices.model_dump() | {key: ASSUMED_PRICES[key] for key in assumed}
    return changed(ship, "with prices", prices=prices), assumed


def as_carried(ship: Ship, mission: Mission) -> tuple[Mission, float | None]:
    """Where the log shows that the sets carried more or less than the loads, it is the sets that count.

    The rest came from, or went to, something that the ship file lacks: wind, a cable ashore, a hotel load.
    """
    if ship.storage or any(unit.id not in mission.logged_mw for unit in ship.generators):
        return mission, None
    given_mw, asked_mw = sum(mission.logged_mw.values(), 0 * mission.time_s), mission.demand_mw.sum(axis=1)
    asked_mj = float(asked_mw @ mission.held_s)
    if asked_mj <= 0 or abs((share := float(given_mw @ mission.held_s) / asked_mj) - 1) <= METERS_DIFFER:
        return mission, None
    weights = mission.demand_mw.clip(0) + 1e-9 * np.array([load.rated_mw for load in ship.loads])
    return replace(mission, demand_mw=weights * (given_mw / weights.sum(axis=1))[:, None]), share
