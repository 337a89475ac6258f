import csv
import re
import shlex
from pathlib import Path

import pytest

from shipems.cli.size import size
from tests.protocol.files.samples import refusal
from tests.support import run_shipems

PAGE = (Path(__file__).parents[2] / "docs" / "battery.md").read_text(encoding="utf-8")


def test_the_manuals_commands_lead_from_a_raw_log_to_the_report(tmp_path):
    *first, last = (
        shlex.split(line, comments=True)[1:]
        for block in re.findall(r"(?s)```sh\n(.*?)```", PAGE)[:2]
        for line in block.splitlines()
    )
    for words in first:
        assert run_shipems(*words, cwd=tmp_path).returncode == 0
    # Ten minutes at sea stand for the week.
    done = run_shipems(
        *last, "--from", "12h", "--to", "730min", "--kwh", "0,100", "--period", 60, "--jobs", 1, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert "Better control alone" in done.stdout and "at the ship's" in " ".join(done.stdout.split())
    with (tmp_path / "study" / "sizes.csv").open() as file:
        bare, battery = csv.DictReader(file)
    assert float(bare["fuel_at_equal_soc_kg"]) < float(bare["baseline_fuel_kg"])
    assert (bare["payback_years"], bare["saving_per_year"], battery["kw"]) == ("", "0", "100")
    assert [name for name in bare if f"`{name}`" not in PAGE] == []
    assert "by the meters" in (tmp_path / "study" / "report.html").read_text(encoding="utf-8")
    assert "already exists" in refusal(size, tmp_path / "study", tmp_path / "ship.toml")


@pytest.mark.parametrize("sizes", ["1,000", "-5", "nan", "100,", "big"])
def test_a_size_that_could_be_misread_is_refused(tmp_path, sizes):
    assert "--kwh has" in refusal(lambda: size(tmp_path, tmp_path / "ship.toml", kwh=[sizes]))
