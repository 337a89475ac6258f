"""How a battery study writes its figures and names its runs."""

from shipems.as_logged import AS_LOGGED
from shipems.studies.sizing.batteries import installed_kwh
from shipems.studies.sizing.study import Study, name_of

Rows = list[list[str]]
PRICED_BY = {
    "fuel": "a kg of fuel",
    "battery": "a kWh of battery",
    "shore": "a kWh from shore",
    "co2": "a tonne of CO₂",
}


def currency(study: Study, form: str = "{}") -> str:
    """Known only if every price is assumed."""
    prices = study.ship.prices.model_dump(exclude_none=True)
    return form.format("US$") if prices.keys() <= set(study.assumed_prices) else ""


def money(amount: float, study: Study | None = None) -> str:
    """To three digits, which is more than a study knows."""
    return f"{currency(study) if study else ''}{float(f'{amount:.3g}'):z,.0f}"


def years(count: float | None) -> str:
    return "never" if count is None else "over 100" if count > 100 else f"{round(count, int(count < 20)):g}"


def span(hours: float) -> str:
    if hours >= 48:
        return f"{hours / 24:.3g} days"
    return f"{hours:.2g} hours" if hours > 1.5 else f"{60 * hours:.0f} minutes"


def size_label(kwh: float) -> str:
    return name_of(kwh) if kwh else "No battery"


def today_label(study: Study) -> str:
    label, kwh = "As logged" if study.baseline == AS_LOGGED else "Start-stop table", installed_kwh(study.ship)
    return f"{label}, {name_of(kwh)}" if kwh else label
