"""Turns pydantic's list of errors into one sentence in the file's own terms."""

import math
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from shipems_protocol.names import printable, quote, suggest
from shipems_protocol.ship.fields import spellings

BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
WANTED = {
    "float": "a number, without quotes",
    "finite": "a finite number",
    "int": "a whole number, without quotes or a decimal point",
    "bool": "true or false, without quotes",
    "string": "text in double quotes",
    "tuple": "a list in square brackets",
    "list": "a list in square brackets",
    "dict": "a table",
    "model": "a table",
}


@dataclass
class _Place:
    """Where an error lies: the tables that lead to it, and the key as the user wrote it."""

    tables: list[str]
    key: str
    value: Any
    # The model whose key this is, and the model that its value should fit.
    owner: type[BaseModel]
    model: type[BaseModel] | None
    converted: bool = False


def explain(error: ValidationError, model: type[BaseModel], data: Any) -> str:
    details = min(error.errors()[:50], key=_rank)
    place = _locate(details, model, data)
    return ": ".join([*place.tables, f"{place.key} {_describe(details, place)}".strip()])


def _rank(details: ErrorDetails) -> int:
    # A misspelt key is also a missing one, and each wrong branch of a union adds an error of type.
    if details["type"] == "extra_forbidden":
        return 0
    wrong_type = details["type"].endswith("_type") or (
        details["type"] == "literal_error" and isinstance(details["input"], dict)
    )
    return 1 if not wrong_type else 2 if len(details["loc"]) > 4 else 3


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _locate(details: ErrorDetails, model: type[BaseModel], data: Any) -> _Place:
    place = _Place([], "", data, model, model)
    for part in details["loc"]:
        if isinstance(part, int) and isinstance(place.value, list | tuple) and part < len(place.value):
            place.value = place.value[part]
            name = place.value.get("id") if isinstance(place.value, dict) else None
            place.key += f" {quote(name)}" if isinstance(name, str) and name else f" number {part + 1}"
        elif isinstance(place.value, dict) and place.model:
            _enter_key(place, place.model, str(part))
        elif isinstance(place.value, dict) and part in place.value:
            place.value = place.value[part]
            place.key += f".{printable(str(part))}"
    return place


def _enter_key(place: _Place, model: type[BaseModel], key: str) -> None:
    if place.key:
        place.tables.append(place.key if " " in place.key else f"[{place.key}]")
    known = spellings(model)
    written = next((name for name in place.value if known.get(str(name).lower(), (name,))[0] == key), key)
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    place.owner, place.model = model, _model_in(fields[key].annotation) if key in fields else None
    place.key, place.value = printable(written), place.value.get(written)
    place.converted = known.get(written.lower(), (key, None))[1] is not None


def _show(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and value.bit_length() > 64:
        return "too large"
    return quote(value) if isinstance(value, str) else printable(str(value).lower())


def _describe(details: ErrorDetails, place: _Place) -> str:
    kind, context = details["type"], details.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing" and isinstance(details["loc"][-1], int):
        return "has too few values; give them all"
    if kind == "missing":
        return f"is missing; add {f'a [[{place.key}]] table' if place.model else 'it'}"
    if kind == "extra_forbidden":
        return f"is not a known key; {_suggest_key(place)}"
    found = f"is {_show(place.value)}"
    if "ramp" in place.key.lower() and place.value in (0, math.inf):
        return f"{found}; leave it out for no limit"
    if bound := next((name for name in BOUNDS if name in context), None):
        return f"{found}; {_describe_bound(bound, context[bound], place)}"
    if kind == "literal_error":
        return f"{found}; write {context['expected']}".replace("'", '"')
    if kind in ("tuple_type", "list_type") and place.model:
        return f"{found}; write each as [[{place.key}]], with double brackets"
    wanted = WANTED.get(kind.split("_")[0])
    return (
        f"{found}; write {wanted}" if wanted else f"{found}; {details['msg'][0].lower()}{details['msg'][1:]}"
    )


def _suggest_key(place: _Place) -> str:
    keys = [field.alias or name for name, field in place.owner.model_fields.items()]
    keys = [key for key in keys if not key.endswith("_mva") or "va" in place.key.lower()]
    # Suggesting max_mw for max_kww would make the value a thousand times too large.
    in_other_units = [name for name, (_, ratio) in spellings(place.owner).items() if ratio]
    return suggest(
        place.key, keys + in_other_units if "k" in place.key.lower() or "wh" in place.key else keys
    )


def _describe_bound(bound: str, limit: float, place: _Place) -> str:
    if bound == "le" and limit == 1 and isinstance(place.value, int | float) and 2 <= place.value <= 100:
        what = "SoC" if "soc" in place.key.lower() else "it"
        return f"{what} runs from 0 to 1, so write {place.value / 100:g}"
    unit = f" as {spellings(place.owner)[place.key.lower()][0]}" if place.converted and limit else ""
    return f"it must be {BOUNDS[bound]} {limit:g}{unit}"
