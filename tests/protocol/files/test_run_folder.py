import csv
import dataclasses
import json

import numpy as np
import pytest
from pytest import approx

from shipems_plant_sim.plant import make_plant
from shipems_protocol.errors import InputError
from shipems_protocol.files import run_folder
from shipems_protocol.files.run_folder import check_free, read_run, write_run
from shipems_protocol.ship.mission import Event, Mission
from tests.plant_sim.rig import battery, coast, drive, generator, line, load, plant_of, ship_of


@pytest.fixture
def run():
    return drive(plant_of(ship_of(), [1 / 3]), 4, g=0.1)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_operability_weighs_by_mode_and_rating_and_counts_idle_loads_as_served():
    loads = [load("x", 2.0, {"a": 1.0, "b": 3.0}, vital=["b"]), load("idle", 4.0, 1.0)]
    mission = Mission(np.array([0.0, 0.5]), np.array([[1.0, 0.0], [2.0, 0.0]]), ("a", "b"))
    plant = make_plant("ideal", ship_of(loads=loads, control={"modes": ["a", "b"]}), mission)
    summary = drive(plant, 2, g=0.0, x=0.5, idle=0.0).summary()
    assert summary["operability"] == approx((1 + 4 + 3 + 4) / (2 + 4 + 6 + 4))
    assert [summary[key] for key in ("shed_mj", "vital_shed_mj", "imbalance_mj")] == approx([0.75, 0.5, 0.75])


@pytest.mark.parametrize("kind", ["ideal", "dynamic"])
def test_a_run_reads_back_exactly(tmp_path, kind):
    ship = ship_of(None, [load(bus="aft")], [battery()], [line("tie", "main", "aft")])
    run = drive(plant_of(ship, [1 / 3], [Event(0.5, "trip", "b")], kind), 4, g=0.3, b=0.1)
    write_run(run, tmp_path / "new" / "run")
    back = read_run(tmp_path / "new" / "run")
    for field in dataclasses.fields(run):
        np.testing.assert_equal(getattr(back, field.name), getattr(run, field.name))
    assert json.loads((tmp_path / "new/run/summary.json").read_text())["format"] == 1


def test_names_that_look_like_formulas_stay_text_and_read_back(tmp_path):
    names = ["=SUM(A1)", "+a", "-a", "@a", "'=a", "'plain", 'a,"b"', "Køl"]
    ship = ship_of([generator("g")], [load(name) for name in names], control={"modes": ["=1+1"]})
    write_run(coast(plant_of(ship, [0.1] * len(names)), 1), tmp_path)
    with (tmp_path / "trace.csv").open(encoding="utf-8") as file:
        header, row = csv.reader(file)
    assert not any(cell.startswith(tuple("=+-@")) for cell in [*header, row[1]])
    assert {"g.mw", "Køl.served", "'plain.served"} <= set(header)
    assert (read_run(tmp_path).modes, read_run(tmp_path).ship) == (("=1+1",), ship)


def test_a_run_is_replaced_only_when_forced(tmp_path, run):
    write_run(run, tmp_path / "run")
    other = dataclasses.replace(run, notes={"policy": "other"})
    with pytest.raises(InputError, match="--force"):
        write_run(other, tmp_path / "run")
    assert "policy" not in read_run(tmp_path / "run").notes
    write_run(other, tmp_path / "run", force=True)
    assert read_run(tmp_path / "run").notes == {"policy": "other"}
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize("target", ["", "run", "run/notes.txt", "run/notes.txt/below"])
def test_force_never_touches_a_users_own_files(tmp_path, run, target):
    write_run(run, tmp_path / "run")
    (tmp_path / "run" / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--out"):
        write_run(run, tmp_path / target, force=True)
    assert contents(tmp_path) == before


def test_force_spares_another_programs_files_of_the_same_names(tmp_path):
    for name in ("summary.json", "trace.csv"):
        (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="holds no run"):
        check_free(tmp_path, force=True)


def test_a_failed_write_leaves_the_earlier_run_and_nothing_else(tmp_path, run, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    write_run(run, tmp_path / "run")
    before = contents(tmp_path)
    monkeypatch.setattr(run_folder, "write_trace", full_disk)
    for name in ("run", "another"):
        with pytest.raises(OSError, match="No space"):
            write_run(run, tmp_path / name, force=True)
    assert contents(tmp_path) == before


def test_a_trace_saved_by_a_european_spreadsheet_reads_the_same(tmp_path, run):
    write_run(run, tmp_path)
    header, *rows = (tmp_path / "trace.csv").read_text().replace(",", ";").splitlines()
    lines = [header.upper(), *(row.replace(".", ",") for row in rows)]
    (tmp_path / "trace.csv").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    assert read_run(tmp_path).summary() == run.summary()


def test_a_link_to_a_run_is_followed(tmp_path, run):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    write_run(run, tmp_path / "link")
    assert (tmp_path / "link").is_symlink() and read_run(tmp_path / "real").steps == 4


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("summary.json", lambda text: text.replace('"format": 1', '"format": 2'), "format is 2"),
        ("summary.json", lambda text: text[:20], "not JSON"),
        ("trace.csv", lambda text: text[: text.index("\n1.0") + 1], "has 2 steps"),
        ("trace.csv", lambda text: text[:-12], "line 5"),
        ("trace.csv", lambda text: text.replace("g.mw", "h.mw"), "no column 'g.mw'"),
        ("trace.csv", lambda text: text.replace(",0.1,", ",nan,"), "line 2"),
        ("trace.csv", lambda text: text.replace(",0.1,", ",much,"), 'line 2: ".*" is "much"'),
    ],
)
def test_a_damaged_folder_is_refused_with_the_reason(tmp_path, run, name, damage, message):
    write_run(run, tmp_path)
    (tmp_path / name).write_text(damage((tmp_path / name).read_text()))
    with pytest.raises(InputError, match=message):
        read_run(tmp_path)
