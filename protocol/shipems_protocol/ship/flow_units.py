"""The units in which a fuel flow is logged."""

import re

KG = {
    "g": 1e-3,
    "gram": 1e-3,
    "kg": 1.0,
    "kilogram": 1.0,
    "t": 1e3,
    "mt": 1e3,
    "tonne": 1e3,
    "lb": 0.45359237,
}
# A gallon is the US one.
LITRES = {
    "l": 1.0, "lt": 1.0, "ltr": 1.0, "liter": 1.0, "litre": 1.0, "dm3": 1.0, "m3": 1e3,
    "gal": 3.785411784, "gallon": 3.785411784,
}  # fmt: skip
HOURS = {
    "s": 1 / 3600, "sec": 1 / 3600, "second": 1 / 3600, "min": 1 / 60, "minute": 1 / 60,
    "h": 1.0, "hr": 1.0, "hour": 1.0, "d": 24.0, "day": 24.0,
}  # fmt: skip
SHORT = {"lph": "l/h", "lpm": "l/min", "gph": "gal/h", "gpm": "gal/min", "kgh": "kg/h", "kgph": "kg/h"}
_RATE = rf"({'|'.join((*KG, *LITRES))})s?[\s_]*(?:/|per|_)[\s_]*({'|'.join(HOURS)})"
RATE = re.compile(_RATE)
# A name that ends in such a unit, with no brackets.
ENDS_IN_FLOW = re.compile(
    rf"(.*?)(?:\sin)?[\s_/,-]+({_RATE}|{'|'.join(SHORT)})\s*", re.IGNORECASE | re.DOTALL
)


def kg_h_per(unit: str, fuel_kg_l: float = 1.0) -> float | None:
    """One of this unit in kg/h; None if it is no unit of flow."""
    text = unit.strip().lower().replace("³", "3")
    if not (found := RATE.fullmatch(SHORT.get(text, text))):
        return None
    return (KG.get(found[1]) or LITRES[found[1]] * fuel_kg_l) / HOURS[found[2]]


def check_flow_unit(unit: str) -> str:
    if kg_h_per(unit) is None:
        raise ValueError("is no unit of flow; write one such as kg/h, l/h, g/s or gal/h")
    return unit
