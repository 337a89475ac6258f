"""From the runs of a study to money: what each size saves, how long it lasts, and whether it pays."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from shipems.studies.sizing.batteries import batteries_of
from shipems.studies.sizing.outcome import Outcome
from shipems.studies.sizing.study import TODAY, Study, name_of

FILE = "sizes.csv"
# Of the energy asked for. A run that sheds this much more than the best does not do the ship's work.
# Less is what a load loses while a set starts.
FAIR_SHED = 0.01


@dataclass(frozen=True)
class Size:
    """Savings are the battery's own: against no battery, under the same control."""

    kwh: float
    outcome: Outcome
    price: float
    saving_per_year: float
    cycles_per_year: float
    life_years: float | None
    does_the_work: bool

    @property
    def payback_years(self) -> float | None:
        return self.price / self.saving_per_year if self.kwh and self.saving_per_year > 0 else None

    @property
    def net_per_year(self) -> float:
        """After putting by for the next battery."""
        return self.saving_per_year - (self.price / self.life_years if self.life_years else 0.0)

    @property
    def pays(self) -> bool:
        return self.does_the_work and self.net_per_year > 0


@dataclass(frozen=True)
class Sample:
    """What one battery saves over a stretch, as a share of the cost with none, at two periods."""

    kwh: float
    hours: float
    at_own_period: float
    at_study_period: float
    # By how much the cost with no battery is higher at the study's period, as a share.
    shift: float

    @classmethod
    def of(cls, kwh: float, outcomes: list[Outcome]) -> "Sample | None":
        """The outcomes are those of `Study.sample_tasks`. None for a stretch that costs nothing."""
        fine, fine_bare, coarse, coarse_bare = (each.cost / each.hours for each in outcomes)
        if min(fine_bare, coarse_bare) <= 0:
            return None
        return cls(
            kwh,
            outcomes[0].hours,
            1 - fine / fine_bare,
            1 - coarse / coarse_bare,
            coarse_bare / fine_bare - 1,
        )


@dataclass(frozen=True)
class Appraisal:
    study: Study
    outcomes: Mapping[str, Outcome]
    sample: Sample | None = None

    @property
    def today(self) -> Outcome:
        return self.outcomes[TODAY]

    @property
    def bare(self) -> Outcome:
        return self.outcomes[name_of(0)]

    @property
    def unchanged(self) -> Outcome:
        return self.outcomes[self.study.unchanged]

    @property
    def per_year(self) -> float:
        return self.study.hours_a_year / self.bare.hours

    @property
    def control_saving_per_year(self) -> float:
        return (self.today.cost - self.unchanged.cost) * self.per_year

    @cached_property
    def sizes(self) -> list[Size]:
        """From no battery up, whether or not that was asked for."""
        return [
            self._size(kwh) for kwh in sorted({0.0, *self.study.sizes_kwh}) if name_of(kwh) in self.outcomes
        ]

    @property
    def best(self) -> Size | None:
        """The battery that leaves most over each year or, if none pays, that is nearest to paying."""
        batteries = [size for size in self.sizes if size.kwh and size.does_the_work]
        if not self.sizes[0].does_the_work or any(size.pays for size in batteries):
            return max(batteries, key=lambda size: size.net_per_year, default=None)
        return max(batteries, key=lambda size: size.saving_per_year / size.kwh, default=None)

    def _size(self, kwh: float) -> Size:
        outcome, batteries = self.outcomes[name_of(kwh)], batteries_of(self.study.ship_with(kwh))
        cycles = [each * self.per_year for each in outcome.cycles]
        lives = (
            min(unit.calendar_years, unit.cycle_life / max(each, 1e-9))
            for unit, each in zip(batteries, cycles, strict=True)
        )
        least_kwh = min(each.shed_kwh for name, each in self.outcomes.items() if name != TODAY)
        return Size(
            kwh=kwh,
            outcome=outcome,
            price=kwh * (self.study.ship.prices.battery or 0.0),
            saving_per_year=(self.bare.cost - outcome.cost) * self.per_year,
            cycles_per_year=max(cycles, default=0.0),
            life_years=min(lives, default=None),
            does_the_work=outcome.shed_kwh <= least_kwh + FAIR_SHED * outcome.asked_kwh,
        )

    def as_csv(self) -> str:
        """A row for each size that was asked for. What does not apply, or never comes, is empty."""
        rows = [self._row(size) for size in self.sizes if size.kwh in self.study.sizes_kwh]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(
            [
                *map(list, rows[:1]),
                *(["" if value is None else f"{value:z.10g}" for value in row.values()] for row in rows),
            ]
        )
        return text.getvalue()

    def _row(self, size: Size) -> dict[str, float | None]:
        outcome, others = size.outcome, list(size.outcome.fuel_kg.items())[1:]
        return {
            "kwh": size.kwh,
            "kw": size.kwh * self.study.c_rate,
            "fuel_kg": outcome.burnt_kg,
            "fuel_at_equal_soc_kg": outcome.first_fuel_kg,
            **{f"fuel_at_equal_soc_kg.{name}": kg for name, kg in others},
            "fuel_all_served_kg": outcome.first_fuel_kg * outcome.all_served,
            "co2_kg": outcome.co2_kg,
            "running_h": outcome.running_h,
            "starts": outcome.starts,
            "shore_kwh": outcome.shore_kwh,
            "shed_kwh": outcome.shed_kwh,
            "cycles": max(outcome.cycles, default=0.0),
            "cycles_per_year": size.cycles_per_year,
            "battery_life_years": size.life_years,
            "battery_price": size.price,
            "cost_per_year": outcome.cost * self.per_year,
            "control_saving_per_year": self.control_saving_per_year,
            "saving_per_year": size.saving_per_year,
            "net_per_year": size.net_per_year,
            "payback_years": size.payback_years,
            "pays": size.pays,
            "baseline_fuel_kg": self.today.first_fuel_kg,
            "hours": outcome.hours,
            "period_s": self.study.period_s,
        }
