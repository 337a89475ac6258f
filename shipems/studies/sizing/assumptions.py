"""What a battery study rests on, each with where to change it."""

from shipems.as_logged import AS_LOGGED, why_not_logged
from shipems.studies.sizing.appraisal import Appraisal
from shipems.studies.sizing.batteries import batteries_of, installed_kwh
from shipems.studies.sizing.cautions import period_finding
from shipems.studies.sizing.study import Study
from shipems.studies.sizing.wording import PRICED_BY, Rows, span
from shipems_protocol.ship.mission import Mission
from shipems_protocol.ship.ship import Generator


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
            f"{study.hours_a_year:,.0f} hours like these {span(appraisal.bare.hours)}: "
            f"{study.mission.label}.",
            "--hours-a-year",
        ],
        ["Demand", _demand(appraisal), "[[load]]"],
        *(["The log", f"{warning}.", ""] for warning in study.mission.warnings),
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
        f"{1000 * study.mission.demand_mw.sum(axis=1).max():,.0f} kW. "
        "Swings between the log's rows are not seen."
    )
    if study.carried is not None:
        words += (
            f" The sets gave {study.carried:.0%} of what the loads' meters show, "
            "and it is that which is studied."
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
