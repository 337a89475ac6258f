import re
import subprocess
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import msgpack
import pytest
import typer

from shipems_protocol.recording.recorder import TOPICS, Recorder
from shipems_protocol.recording.recording_file import FORMAT, Heading
from tests.shipems.studies.made_up import small_ship

STUDIES, RECORDING = (
    (Path(__file__).parents[2] / "docs" / name).read_text("utf-8") for name in ("studies.md", "recording.md")
)


@pytest.mark.parametrize("name", ["compare", "tune", "report", "replay"])
def test_the_manual_names_every_flag(name):
    app = typer.Typer(add_completion=False)
    app.command()(getattr(import_module(f"shipems.cli.{name}"), name))
    flags = [flag for each in typer.main.get_command(app).params for flag in each.opts if flag[0] == "-"]
    assert (
        flags and [flag for flag in flags if flag not in (RECORDING if name == "replay" else STUDIES)] == []
    )


def test_the_manual_gives_the_whole_format():
    names = [*TOPICS, *(field.name for field in fields(Heading))]
    assert [name for name in names if f"`{name}`" not in RECORDING] == []
    assert f"Format, version {FORMAT}" in RECORDING


def test_the_manuals_reader_reads_a_recording(tmp_path):
    recorder = Recorder(tmp_path, small_ship(), "rho", 10)
    recorder.record("command", msgpack.packb({"time_s": 1.5, "basis": "optimal", "generators": {"a": 2.0}}))
    recorder.close()
    [script] = re.findall(r"(?s)```python\n(.*?)```", RECORDING)
    printed = subprocess.check_output([sys.executable, "-c", script, *tmp_path.iterdir()], text=True)
    assert printed == "1.5 optimal {'a': 2.0}\n"
