"""Reading TOML, and checking it against a model."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from shipems_protocol.errors import InputError
from shipems_protocol.files.explain import explain
from shipems_protocol.names import printable
from shipems_protocol.tables.text import read_text

Model = TypeVar("Model", bound=BaseModel)

# tomllib needs memory by the square of a dotted key's length.
ENDLESS_KEY = re.compile(r"(?:\.[^.,=#\n]*+){100}")
SLIPS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'use straight quotes (")'),
    (r"\xa0", "replace the no-break space with a plain one"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands mark"),
    (r"=\s*-?(\.\d|\d+\.(\s|$))", "put a digit on each side of the decimal point"),
    (r"=\s*[\d.]+\s*[A-DF-Za-df-z%]", "write the number alone; the key names the unit"),
    (r"(?i)=\s*(?!(?-i:true|false))(true|false|yes|no)\s*(#|$)", "write true or false, in lower case"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in double quotes"),
    (r"^\s*\[(generator|storage|load|line)\]", "give each device double brackets, as in [[load]]"),
)


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path), str(path))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    if any(ENDLESS_KEY.search(line) for line in re.findall(r"(?m)^[^#\n]{200,}", text)):
        raise InputError(f"{name}: a key has over 100 dotted parts; is it the right file?")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_syntax(str(error), text, name)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: a value is too long or too deeply nested; is it the right file?") from None


def validate(model_class: type[Model], data: Any, where: str) -> Model:
    """The model, or one error that says where, what and what to do."""
    try:
        return model_class.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{where}: {explain(error, model_class, data)}") from None


def _explain_syntax(message: str, text: str, name: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r"\(at line (\d+), column \d+\)$", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip(" \t")[:200]
    problem = printable(message.rpartition(" (at ")[0])
    remedy = "write each line as key = value or as a [table]"
    if "overwrite" in problem or "twice" in problem:
        remedy = "give each key once, and start each device with a line of its own, such as [[load]]"
    else:
        remedy = next((remedy for slip, remedy in SLIPS if re.search(slip, line)), remedy)
    return f"{name}: line {number}: `{printable(line)}` is not valid TOML ({problem}); {remedy}"
