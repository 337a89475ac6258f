"""What puts the answer of a battery study in doubt."""

from shipems.studies.ship_checks import mixed_fuels
from shipems.studies.sizing.appraisal import Appraisal
from shipems.studies.sizing.size_table import labelled
from shipems.studies.sizing.study import ASSUMED_PRICES, name_of
from shipems.studies.sizing.wording import PRICED_BY, currency, span, years
from shipems_protocol.ship.fuel import TYPICAL_CURVE

# Of the demand.
NOTABLE_SHED = 2e-3
# A shorter log says little of a year.
SHORT_H = 72
# Curves that are further than this share from the meters put the savings in doubt.
CURVES_DIFFER = 0.05


def cautions(appraisal: Appraisal) -> list[str]:
    study, found = appraisal.study, []
    if study.assumed_prices:
        *rest, last = (f"US${ASSUMED_PRICES[key]:g} {PRICED_BY[key]}" for key in study.assumed_prices)
        prices = f"{', '.join(rest)} and {last}" if rest else last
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
    if best := appraisal.best:
        settled_kg = abs(best.outcome.burnt_kg - best.outcome.first_fuel_kg)
        if settled_kg > (saved_kg := appraisal.bare.first_fuel_kg - best.outcome.first_fuel_kg) > 0:
            found.append(
                f"{name_of(best.kwh)} ends with another charge than it began with, which is settled as "
                f"{settled_kg:,.1f} kg of fuel. It saves only {saved_kg:,.1f} kg, so try a longer log."
            )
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
    before, after = years(size.payback_years), years(size.price / moved if moved > 0 else None)
    if before == after:
        return f"{words} That would not move its payback."
    return f"{words} That would move its payback in years from {before} to {after}."
