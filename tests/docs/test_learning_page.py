import re
from dataclasses import fields
from inspect import signature
from pathlib import Path

from shipems.cli.init import init
from shipems.gym import Outcome, ShipEnv
from tests.released.surface import call

PAGE = (Path(__file__).parents[2] / "docs" / "learning.md").read_text("utf-8")


def test_the_stepping_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call(init, ".")
    exec(re.search(r"(?s)```python\n(.*?)```", PAGE)[1], names := {})
    assert names["simulation"].run().steps == 61


def test_the_page_names_every_argument_and_field():
    names = [*signature(ShipEnv).parameters, *(field.name for field in fields(Outcome))]
    assert [name for name in names if f"`{name}`" not in PAGE] == ["render_mode"]
