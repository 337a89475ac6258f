"""A year of each size, side by side."""

from collections.abc import Iterable

from shipems.studies.sizing.appraisal import Appraisal, Size
from shipems.studies.sizing.outcome import Outcome
from shipems.studies.sizing.study import Study
from shipems.studies.sizing.wording import Rows, currency, size_label, today_label, years


def labelled(appraisal: Appraisal) -> list[tuple[str, Outcome]]:
    return [
        (today_label(appraisal.study), appraisal.today),
        *((size_label(each.kwh), each.outcome) for each in appraisal.sizes),
    ]


def size_table(appraisal: Appraisal) -> Rows:
    """The first row is the heading. Every figure is for a year, at equal SoC and as if all were served."""
    labels, outcomes = zip(*labelled(appraisal), strict=True)
    year, fuels = appraisal.per_year, list(appraisal.bare.fuel_kg)

    def thousands(amounts: Iterable[float]) -> list[str]:
        return [
            f"{amount * each.all_served * year / 1000:z,.1f}"
            for amount, each in zip(amounts, outcomes, strict=True)
        ]

    figures = {
        f"Fuel{f', {name}' * (len(fuels) > 1)} (t a year)": thousands(each.fuel_kg[name] for each in outcomes)
        for name in fuels
    }
    figures["CO₂ (t a year)"] = thousands(each.co2_kg for each in outcomes)
    if not all(unit.burns_fuel for unit in appraisal.study.ship.generators):
        figures["Shore energy (MWh a year)"] = thousands(each.shore_kwh for each in outcomes)
    figures["Running hours a year"] = [f"{each.running_h * year:,.0f}" for each in outcomes]
    figures["Starts a year"] = [f"{each.starts * year:,.0f}" for each in outcomes]
    if any(each.unserved >= 5e-5 for each in outcomes):
        figures["Demand unserved"] = [f"{each.unserved:.2%}" for each in outcomes]
    figures[f"Cost a year{currency(appraisal.study, ' ({})')}"] = [
        f"{each.cost * year:z,.0f}" for each in outcomes
    ]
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
        "Power (kW)": f"{round(size.kwh * study.c_rate, 1):,.10g}",
        "Price": f"{size.price:,.0f}",
        "Full cycles a year": f"{size.cycles_per_year:,.0f}",
        "Life (years)": years(size.life_years),
        "Payback (years)": years(size.payback_years),
        "Pays within its life": "yes" if size.pays else "no",
    }
