"""What every table of a ship file has in common."""

import unicodedata
from functools import cache
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from shipems_protocol.names import quote

MAX_NAME_CHARACTERS = 200
# Each of our units, the others it may be written in, and how many of theirs make how many of ours.
UNIT_SPELLINGS = {
    "_mw": {"_kw": (1000, 1)},
    "_mw_s": {"_kw_s": (1000, 1)},
    "_mva": {"_kva": (1000, 1)},
    "_mj": {"_kwh": (10, 36), "_mwh": (1, 3600)},
}


def check_name(text: str) -> str:
    name = text.strip()
    if not name:
        raise ValueError("is empty; write a name")
    if len(name) > MAX_NAME_CHARACTERS:
        raise ValueError(f"is too long; use at most {MAX_NAME_CHARACTERS} characters")
    if any(
        unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp")
        or "\u202a" <= letter <= "\u202e"
        or "\u2066" <= letter <= "\u2069"
        for letter in name
    ):
        raise ValueError(f"is {quote(name)}; remove the control character")
    if "\ufffd" in name:
        raise ValueError(f"is {quote(name)}, with a damaged character; type it again and save as UTF-8")
    return name


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


# For a keyword, such as a kind of storage or a byte order.
ANY_CASE = BeforeValidator(_lower_case)
Name = Annotated[str, Field(strict=True), AfterValidator(check_name)]
# The ceiling is far above any plant, and far below where products overflow or HiGHS sees infinity.
Positive = Annotated[float, Field(gt=0, le=1e12, strict=True)]
NonNegative = Annotated[float, Field(ge=0, le=1e12, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]


@cache
def spellings(model: type[BaseModel]) -> dict[str, tuple[str, tuple[int, int] | None]]:
    """Each way to write a key of the model: the key it stands for, and any change of unit."""
    found: dict[str, tuple[str, tuple[int, int] | None]] = {}
    for name, field in model.model_fields.items():
        key = field.alias or name
        found[key] = found[name] = (key, None)
        for ours, others in UNIT_SPELLINGS.items():
            if key.endswith(ours):
                found |= {key.removesuffix(ours) + unit: (key, ratio) for unit, ratio in others.items()}
    return found


class Table(BaseModel):
    """A frozen table that refuses unknown keys, NaN and infinity, and takes keys in any case or unit."""

    # A table that is only checked within another, or only unpickled, never needs a checker of its own.
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        respelt: dict[str, Any] = {}
        written: dict[str, str] = {}
        for spelling, value in data.items():
            key, ratio = spellings(cls).get(str(spelling).lower(), (spelling, None))
            if key in written:
                raise ValueError(f"has both {written[key]} and {spelling}; keep one")
            written[key] = spelling
            convertible = (
                isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300
            )
            respelt[key] = value * ratio[1] / ratio[0] if ratio and convertible else value
        return respelt
