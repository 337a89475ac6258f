"""A battery study in an owner's words, for the terminal and the report alike."""

from shipems.as_logged import AS_LOGGED, why_not_logged
from shipems.studies.sizing.appraisal import Appraisal, Size
from shipems.studies.sizing.batteries import batteries_of, installed_kwh
from shipems.studies.sizing.outcome import Outcome
from shipems.studies.sizing.study import ASSUMED_PRICES, Study, name_of
from shipems_protocol.ship.fuel import TYPICAL_CURVE
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Generator

Rows = list[list[str]]
PRICED_BY = {
    "fuel": "a kg of fuel",
    "battery": "a kWh of battery",
    "shore": "a kWh from shore",
    "co2": "a tonne of CO₂",
}
NOTABLE_SHED = 2e-3
# A shorter log says little of a year.
SHORT_H = 72
# Curves that are further than this share from the meters put the savings in doubt.
CURVES_DIFFER = 0.05


def money(amount: float) -> str:
    """To three digits, which is more than a study knows."""
    return f"{float(f'{amount:.3g}'):z,.0f}"


def years(count: float | None) -> str:
    return "never" if count is None else "over 100" if count > 100 else f"{count:.1f}"


def _span(hours: float) -> str:
    return (
        f"{hours / 24:,.1f} days"
        if hours >= 48
        else f"{hours:.3g} hours"
        if hours >= 1
        else f"{60 * hours:.0f} minutes"
    )


def today_label(study: Study) -> str:
    return "As logged" if study.baseline == AS_LOGGED else "Start-stop table"


def _today(study: Study) -> str:
    return "the sets as they were run" if study.baseline == AS_LOGGED else "a usual start-and-stop table"


def conclusion(appraisal: Appraisal) -> str:
    best, bare = appraisal.best, appraisal.sizes[0]
    if best is None:
        return "No battery was tried that does the ship's work."
    saves = f"saves {money(best.saving_per_year)} a year"
    back = f"{years(best.payback_years)} years"
    if best.pays:
        return (
            f"A {name_of(best.kwh)} battery pays best: it costs {money(best.price)}, {saves}, and pays back "
            f"in {back} of the {years(best.life_years)} that it lasts."
        )
    if not bare.does_the_work:
        return (
            f"No battery pays for itself in fuel, but without one {_shed(bare.outcome):.1%} of the demand "
            "goes "
            f"unserved; {name_of(best.kwh)} is the cheapest way tried to serve it."
        )
    if best.payback_years is None:
        return "No battery pays: none of the sizes tried saves any money."
    return (
        f"No battery pays: the nearest, {name_of(best.kwh)}, costs {money(best.price)} and {saves}, so it "
        f"would take {back} to pay back, and it lasts {years(best.life_years)}."
    )


def further_findings(appraisal: Appraisal) -> list[str]:
    """What control alone is worth, and what would change the answer."""
    study, today, new, best = appraisal.study, appraisal.today, appraisal.unchanged, appraisal.best
    saving, share = appraisal.control_saving_per_year, 1 - new.cost / today.cost if today.cost > 0 else 0.0
    battery = "the battery that the ship has" if installed_kwh(study.ship) else "no battery"
    hours = "the sets run {:,.0f} hours a year in place of {:,.0f}".format(
        *(each.running_h * appraisal.per_year for each in (new, today))
    )
    found = [
        f"Better control alone, with {battery}, saves {money(saving)} a year ({share:.1%}) against "
        f"{_today(study)}: "
        f"{hours}. No battery is credited with that."
        if share >= 5e-4
        else f"Control alone, with {battery}, saves nothing against {_today(study)}"
        + (f": it costs {-share:.1%} more." if share <= -5e-4 else ".")
    ]
    if best and best.life_years and best.saving_per_year > 0:
        even = best.saving_per_year * best.life_years / best.kwh
        found.append(f"{name_of(best.kwh)} breaks even over its life at {money(even)} a kWh installed.")
    tried = [size.kwh for size in appraisal.sizes if size.kwh]
    if best and best.pays and best.kwh in (tried[0], tried[-1]):
        end = "largest" if best.kwh == tried[-1] else "smallest"
        found.append(f"It is the {end} size tried; try others with --kwh.")
    return found


def _shed(outcome: Outcome) -> float:
    return outcome.shed_kwh / (outcome.asked_kwh or 1)


def cautions(appraisal: Appraisal) -> list[str]:
    study, found = appraisal.study, []
    if study.assumed_prices:
        prices = " and ".join(f"{ASSUMED_PRICES[key]:g} {PRICED_BY[key]}" for key in study.assumed_prices)
        found.append(
            f"The prices of {prices} are assumed, in US dollars. Give yours under [prices] in the ship file."
        )
    if typical := [unit.id for unit in study.ship.generators if unit.fuel == TYPICAL_CURVE]:
        found.append(f"The fuel curve of {', '.join(typical)} is a guess, and the savings rest on it.")
    if (meters := appraisal.today.meters_kg) and abs(meters[0] / meters[1] - 1) > CURVES_DIFFER:
        found.append(f"The fuel curves are {meters[0] / meters[1] - 1:+.0%} off the fuel meters; check them.")
    if appraisal.bare.hours < SHORT_H:
        found.append(f"A year is scaled up from only {_span(appraisal.bare.hours)}.")
    for label, outcome in _columns(appraisal):
        if _shed(outcome) > NOTABLE_SHED:
            found.append(
                f"{label}: {_shed(outcome):.1%} of the demand goes unserved. It is charged as if it were "
                "served."
            )
    return found


def _columns(appraisal: Appraisal) -> list[tuple[str, Outcome]]:
    return [
        (today_label(appraisal.study), appraisal.today),
        *((name_of(each.kwh) if each.kwh else "No battery", each.outcome) for each in appraisal.sizes),
    ]


def size_table(appraisal: Appraisal) -> Rows:
    """The first row is the heading. Every figure is for a year."""
    labels, outcomes = zip(*_columns(appraisal), strict=True)
    year, fuels = appraisal.per_year, list(appraisal.bare.fuel_kg)
    figures = {
        f"Fuel{f', {name}' * (len(fuels) > 1)} (t a year)": [
            f"{each.fuel_kg[name] * year / 1000:z,.1f}" for each in outcomes
        ]
        for name in fuels
    }
    figures["CO₂ (t a year)"] = [f"{each.co2_kg * year / 1000:z,.1f}" for each in outcomes]
    if not all(unit.burns_fuel for unit in appraisal.study.ship.generators):
        figures["Shore energy (MWh a year)"] = [f"{each.shore_kwh * year / 1000:z,.1f}" for each in outcomes]
    figures["Running hours a year"] = [f"{each.running_h * year:,.0f}" for each in outcomes]
    figures["Starts a year"] = [f"{each.starts * year:,.0f}" for each in outcomes]
    if any(_shed(each) >= 5e-5 for each in outcomes):
        figures["Demand unserved"] = [f"{_shed(each):.2%}" for each in outcomes]
    figures["Cost a year"] = [f"{each.cost * year:z,.0f}" for each in outcomes]
    figures["Saved a year, in all"] = [
        "–",
        *(f"{(outcomes[0].cost - each.cost) * year:z,.0f}" for each in outcomes[1:]),
    ]
    batteries = [_battery_figures(size, appraisal.study) for size in appraisal.sizes[1:]]
    for name in batteries[0] if batteries else ():
        figures[name] = ["–", "–", *(each[name] for each in batteries)]
    return [["", *labels], *([name, *cells] for name, cells in figures.items())]


def _battery_figures(size: Size, study: Study) -> dict[str, str]:
    return {
        "Saved a year by the battery": f"{size.saving_per_year:z,.0f}",
        "Power (kW)": f"{size.kwh * study.c_rate:,.4g}"
        if size.kwh < 100
        else f"{size.kwh * study.c_rate:,.0f}",
        "Price": f"{size.price:,.0f}",
        "Full cycles a year": f"{size.cycles_per_year:,.0f}",
        "Life (years)": years(size.life_years),
        "Payback (years)": years(size.payback_years),
        "Pays within its life": "yes" if size.pays else "no",
    }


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
        f" Over a typical {_span(sample.hours)}, {name_of(sample.kwh)} saves {sample.at_study_period:z.1%} "
        "at the "
        f"study's period and {sample.at_own_period:z.1%} at the ship's; the cost with no battery differs by "
        f"{abs(sample.shift):.1%}."
    )
    size = next(size for size in appraisal.sizes if size.kwh == sample.kwh)
    moved = (
        size.saving_per_year
        + (sample.at_own_period - sample.at_study_period) * appraisal.bare.cost * appraisal.per_year
    )
    after = years(size.price / moved if moved > 0 else None)
    return f"{words} That would move its payback in years from {years(size.payback_years)} to {after}."


def assumptions(appraisal: Appraisal) -> Rows:
    """Each with where to change it. The first row is the heading."""
    study, ship = appraisal.study, appraisal.study.ship
    forecast = "The controller is told nothing of what is coming."
    if study.forecast != "persistence":
        told = (
            study.forecast.label if isinstance(study.forecast, Mission) else "the true demand, as no ship is"
        )
        forecast = f"The controller is told {told}."
    prices = (
        f"{_price(getattr(ship.prices, key))} {what}{' (assumed)' * (key in study.assumed_prices)}"
        for key, what in PRICED_BY.items()
        if getattr(ship.prices, key) is not None
    )
    return [
        ["", "What is assumed", "To change it"],
        [
            "The year",
            f"{study.hours_a_year:,.0f} hours like these {_span(appraisal.bare.hours)}: "
            f"{study.mission.label}.",
            "--hours-a-year",
        ],
        ["Demand", _demand(appraisal), "[[load]]"],
        ["Today", _baseline(appraisal), "logged, logged_fuel"],
        ["The sets", _sets(study), "max_kw, fuel, start_s"],
        ["Reserve", _reserve(study), "min_running, vital"],
        [
            "Control",
            f"Policy {study.policy.choice}, with equipment that obeys. {forecast}",
            "--policy, --forecast",
        ],
        ["Period", period_finding(appraisal), "--period"],
        *_battery(study),
        ["Prices", f"{'; '.join(prices)}.", "[prices]"],
        [
            "Payback",
            "The battery's price over what it saves in a year, at equal state of charge. No interest, "
            "upkeep of engines, wear from starts beyond start_kg, or fading of the battery is counted.",
            "",
        ],
    ]


def _price(price: float | dict[str, float]) -> str:
    return (
        ", ".join(f"{each:g} ({name})" for name, each in price.items())
        if isinstance(price, dict)
        else f"{price:g}"
    )


def _demand(appraisal: Appraisal) -> str:
    study, bare = appraisal.study, appraisal.bare
    words = (
        f"{bare.asked_kwh / bare.hours:,.0f} kW on average, and up to "
        f"{1000 * study.mission.demand_mw.sum(axis=1).max():,.0f} kW. Swings between the log's rows are not "
        "seen."
    )
    if study.carried is not None:
        words += (
            f" The sets gave {study.carried:.0%} of what the loads' meters show, and it is that which is "
            "studied."
        )
    return words


def _baseline(appraisal: Appraisal) -> str:
    study = appraisal.study
    if study.baseline != AS_LOGGED:
        why = why_not_logged(study.ship, study.mission)
        return (
            "The start-and-stop table of policy rules, which may be better or worse than the crew, since "
            f"{why}."
        )
    words = "The sets run and share as the log says."
    if meters := appraisal.today.meters_kg:
        curves_kg, metered_kg = meters
        return (
            f"{words} Those with fuel meters burn {curves_kg:,.0f} kg by their curves, and "
            f"{metered_kg:,.0f} kg by the meters ({curves_kg / metered_kg - 1:+z.1%})."
        )
    return f"{words} No fuel flow is logged to check the curves against."


def _sets(study: Study) -> str:
    sets = "; ".join(map(_generator, study.ship.generators))
    return f"{sets}. Each is loaded up to {study.ship.control.generator_load_limit:.0%}."


def _generator(unit: Generator) -> str:
    rating = f"{unit.id}: {1000 * unit.max_mw:,.0f} kW"
    if not unit.burns_fuel:
        return f"{rating} from shore, in {', '.join(unit.connected or ['every mode'])}"
    starts = "never stopped" if unit.start_s is None else f"starts in {unit.start_s:g} s"
    return f"{rating}, {3600 * unit.best_kg_mj:.0f} g/kWh at best, {starts}"


def _reserve(study: Study) -> str:
    ship = study.ship
    least = {mode: ship.control.min_running_in(mode) for mode in ship.modes}
    counts = ", ".join(f"{sets} in {mode}" for mode, sets in least.items())
    words = f"The fewest sets running is {counts if len(set(least.values())) > 1 else least[ship.modes[0]]}"
    words += (
        ", so the ship may run on its battery alone."
        if not min(least.values())
        else ", so the ship never runs on its battery alone."
    )
    if any(load.vital for load in ship.loads):
        return f"{words} Vital loads ride through the loss of any one source."
    return (
        f"{words} No load is marked vital, so no spare set is kept running. If the crew must keep one, "
        "control alone saves less, and a battery that stands in for it more."
    )


def _battery(study: Study) -> Rows:
    if not (batteries := batteries_of(study.ship_with(max(study.sizes_kwh)))):
        return []
    unit = batteries[0]
    which = "The ship's own, scaled" if installed_kwh(study.ship) else "One is added"
    return [
        [
            "Battery",
            f"{which}: {study.c_rate:.3g} kW for each kWh, {unit.efficiency:.0%} efficient each way, used "
            f"from {unit.soc_min:.0%} to {unit.soc_max:.0%}.",
            "--c-rate, [[storage]]",
        ],
        [
            "Its life",
            f"{unit.cycle_life:,.0f} full cycles or {unit.calendar_years:g} years, whichever comes first. "
            "Cycles are counted by rainflow, and each wears as its depth to the power "
            f"{study.wear_exponent:g}.",
            "cycle_life, calendar_years, --wear-exponent",
        ],
    ]
