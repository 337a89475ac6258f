"""The answer of a battery study in an owner's words, for the terminal and the report alike."""

from collections.abc import Iterator
from statistics import fmean

from shipems.as_logged import AS_LOGGED
from shipems.studies.fuel import LOW_LOAD
from shipems.studies.ship_checks import mixed_fuels
from shipems.studies.sizing.appraisal import Appraisal
from shipems.studies.sizing.batteries import installed_kwh
from shipems.studies.sizing.size_table import labelled
from shipems.studies.sizing.study import ASSUMED_PRICES, Study, name_of
from shipems.studies.sizing.wording import PRICED_BY, currency, money, span, years
from shipems_protocol.ship.fuel import TYPICAL_CURVE

# Shares: of the cost, of the demand, and of the time.
NO_DIFFERENCE, NOTABLE_SHED, NOTABLE_LIGHT = 5e-4, 2e-3, 0.1
# A shorter log says little of a year.
SHORT_H = 72
# Curves that are further than this share from the meters put the savings in doubt.
CURVES_DIFFER = 0.05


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


def cautions(appraisal: Appraisal) -> list[str]:
    study, found = appraisal.study, []
    if study.assumed_prices:
        prices = " and ".join(f"US${ASSUMED_PRICES[key]:g} {PRICED_BY[key]}" for key in study.assumed_prices)
        mixed = "" if currency(study) else ", so the payback is wrong if yours are in another currency"
        found.append(f"The study assumes {prices}{mixed}. Give your own under [prices] in the ship file.")
    if study.guessed_ratings:
        found.append("A set's max_kw is still marked GUESS in the ship file, and the answer turns on it.")
    if typical := [unit.id for unit in study.ship.generators if unit.fuel == TYPICAL_CURVE]:
        found.append(f"The fuel curve of {', '.join(typical)} is a guess, and the savings rest on it.")
    if (meters := appraisal.today.meters_kg) and abs(meters[0] / meters[1] - 1) > CURVES_DIFFER:
        found.append(f"The fuel curves are {meters[0] / meters[1] - 1:+.0%} off the fuel meters; check them.")
    found += (f"In the ship file, {words}." for words in mixed_fuels(study.ship))
    if appraisal.bare.hours < SHORT_H:
        found.append(f"A year is scaled up from only {span(appraisal.bare.hours)}.")
    if short := [
        (label, each.unserved) for label, each in labelled(appraisal) if each.unserved > NOTABLE_SHED
    ]:
        shares = ", ".join(f"{label}: {share:.1%}" for label, share in short)
        found.append(
            f"Some demand goes unserved, as when it rises before a set has started ({shares}). "
            "It is charged as if it were served."
        )
    return found


def period_finding(appraisal: Appraisal) -> str:
    study, sample = appraisal.study, appraisal.sample
    own = f"{study.ship.control.period_s:g} s"
    if not study.is_coarse:
        return f"The controller decides every {study.period_s:g} s."
    words = (
        f"The study decides every {study.period_s:g} s, on the mean demand, where the ship would every {own}."
    )
    if sample is None:
        return f"{words} What that changes was not measured."
    words += (
        f" Over a typical {span(sample.hours)}, {name_of(sample.kwh)} saves {sample.at_study_period:z.1%} "
        f"at the study's period and {sample.at_own_period:z.1%} at the ship's; the cost with no battery "
        f"differs by {abs(sample.shift):.1%}."
    )
    size = next(size for size in appraisal.sizes if size.kwh == sample.kwh)
    moved = (
        size.saving_per_year
        + (sample.at_own_period - sample.at_study_period) * appraisal.bare.cost * appraisal.per_year
    )
    after = years(size.price / moved if moved > 0 else None)
    return f"{words} That would move its payback in years from {years(size.payback_years)} to {after}."
