"""Judges a figure against its recorded value. An aim that is missed in every run could warn of nothing."""

import math
import re
import tomllib
from pathlib import Path
from typing import NamedTuple

PATH = Path(__file__).with_name("recorded.toml")


class Judgement(NamedTuple):
    is_worse: bool
    words: str


def judge(name, value, path=PATH):
    """`name` is a table of the file, a dot, and a key. NaN is worse than anything."""
    table, key = name.split(".")
    entry = tomllib.loads(path.read_text(encoding="utf-8"))[table][key]
    side = "at_most" if "at_most" in entry else "at_least"
    aim, recorded, sign = entry[side], entry.get("recorded"), 1 if side == "at_most" else -1
    bar = aim if recorded is None else recorded + sign * entry["tolerance"]
    is_worse, is_met = not sign * value <= sign * bar, sign * value <= sign * aim
    history = "none recorded" if recorded is None else f"recorded {recorded:g} ± {entry['tolerance']:g}"
    return Judgement(
        is_worse,
        f"{name}: {value:.4g} (aim {side.replace('_', ' ')} {aim:g}: {'met' if is_met else 'missed'}; "
        f"{history}{': WORSE' * is_worse})",
    )


def record(name, value, path=PATH):
    """Changes that one number, and so keeps the file's comments."""
    table, key = name.split(".")
    entry = rf"(?ms)(^\[{table}\]$.*?^{key} = \{{ )(recorded = [^,]*, )?"
    text, found = re.subn(entry, rf"\1recorded = {value:.4g}, ", path.read_text(encoding="utf-8"), count=1)
    if not found or not math.isfinite(value):
        raise ValueError(f"cannot record {value} as {name} in {path}")
    path.write_text(text, encoding="utf-8")
