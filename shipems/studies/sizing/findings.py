"""The answer of a battery study in an owner's words, for the terminal and the report alike."""

from collections.abc import Iterator
from statistics import fmean

from shipems.as_logged import AS_LOGGED
from shipems.studies.fuel import LOW_LOAD
from shipems.studies.sizing.appraisal import Appraisal
from shipems.studies.sizing.batteries import installed_kwh
from shipems.studies.sizing.study import Study, name_of
from shipems.studies.sizing.wording import money, years
from shipems_protocol.ship.accounts import MJ_PER_KWH

# Shares: of the cost, and of the time.
NO_DIFFERENCE, NOTABLE_LIGHT = 5e-4, 0.1


def _today(study: Study) -> str:
    return "the sets as they were run" if study.baseline == AS_LOGGED else "a usual start-and-stop table"


def conclusion(appraisal: Appraisal) -> str:
    study, best, bare = appraisal.study, appraisal.best, appraisal.sizes[0]
    if best is None:
        return "No battery was tried that does the ship's work."
    size, price, saving = name_of(best.kwh), money(best.price, study), money(best.saving_per_year, study)
    back, life = years(best.payback_years), years(best.life_years)
    if best.pays:
        return (
            f"A battery of {size} pays best: it costs {price}, saves {saving} a year, and pays back in "
            f"{back} of the {life} years that it lasts."
        )
    if not bare.does_the_work:
        return (
            f"No battery pays for itself in fuel, but without one {bare.outcome.unserved:.1%} of the demand "
            f"goes unserved; {size} is the cheapest way tried to serve it."
        )
    if best.payback_years is None:
        return "No battery pays: none of the sizes tried saves any money."
    return (
        f"No battery pays: the nearest, {size}, costs {price} and saves {saving} a year, so it would take "
        f"{back} years to pay back, and it lasts {life}."
    )


def further_findings(appraisal: Appraisal) -> list[str]:
    """Paragraphs: what control alone is worth, and what would change the answer."""
    return [words for words in (_control(appraisal), " ".join(_levers(appraisal))) if words]


def _control(appraisal: Appraisal) -> str:
    study, today, new = appraisal.study, appraisal.today, appraisal.unchanged
    share = 1 - new.cost / today.cost if today.cost > 0 else 0.0
    battery = "the battery that the ship has" if installed_kwh(study.ship) else "no battery"
    if share < NO_DIFFERENCE:
        more = f": it costs {-share:.1%} more" * (share <= -NO_DIFFERENCE)
        return f"Control alone, with {battery}, saves nothing against {_today(study)}{more}."
    new_h, today_h = (each.running_h * appraisal.per_year for each in (new, today))
    return (
        f"Better control alone, with {battery}, saves {money(appraisal.control_saving_per_year, study)} a "
        f"year ({share:.1%}) against {_today(study)}: the sets run {new_h:,.0f} hours a year in place of "
        f"{today_h:,.0f}. No battery is credited with that."
    )


def _levers(appraisal: Appraisal) -> Iterator[str]:
    study, best, ship = appraisal.study, appraisal.best, appraisal.study.ship
    if best and best.life_years and best.saving_per_year > 0:
        even = money(best.saving_per_year * best.life_years / best.kwh, study)
        yield f"{name_of(best.kwh)} breaks even over its life at {even} a kWh installed."
    tried = [size.kwh for size in appraisal.sizes if size.kwh]
    if best and best.pays and best.kwh in (tried[0], tried[-1]):
        end = "largest" if best.kwh == tried[-1] else "smallest"
        yield f"It is the {end} size tried; try others with --kwh."
    yield from _shore(appraisal)
    low_kw = 1000 * LOW_LOAD * min(unit.max_mw for unit in ship.generators if unit.burns_fuel)
    light = fmean(
        kw < low_kw and sets > 0
        for kw, sets in zip(appraisal.bare.demand_kw, appraisal.bare.sets, strict=True)
    )
    if light >= NOTABLE_LIGHT and all(map(ship.control.min_running_in, ship.modes)):
        yield (
            f"For about {light:.0%} of the time the demand is under {LOW_LOAD:.0%} of the smallest set, "
            "which is kept running. A battery saves more if the ship may then lie on it alone: set "
            "min_running = 0 under [control] to see how much."
        )


def _shore(appraisal: Appraisal) -> Iterator[str]:
    """A battery that moves the ship from fuel to shore power may be clean, and still lose money."""
    ship, bare = appraisal.study.ship, appraisal.bare
    cleanest = min(appraisal.sizes, key=lambda size: size.outcome.co2_kg)
    if cleanest.outcome.shore_kwh <= bare.shore_kwh or cleanest.outcome.co2_kg >= bare.co2_kg:
        return
    cut = 1 - cleanest.outcome.co2_kg / bare.co2_kg
    yield f"{name_of(cleanest.kwh)} cuts the ship's own CO₂ by {cut:.0%}, by taking more from shore."
    best = ship.best_engine(ship.fuel_types[0])
    kg = MJ_PER_KWH * best.best_kg_mj
    own_price = ship.prices.cost({best.fuel_type: kg}, 0.0, kg * best.co2_kg_per_kg) or 0.0
    if cleanest.saving_per_year <= 0:
        yield (
            f"But a kWh from shore costs {ship.prices.shore:.3g} before the battery's losses, and one from "
            f"{best.id} at its best {own_price:.3g}."
        )
