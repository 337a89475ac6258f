import os
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest
import typer

from shipems.cli import many_runs as command
from shipems.studies.batch.ledger import Ledger, fingerprint
from shipems.studies.batch.packed_policy import pack
from shipems.studies.batch.processes import Processes
from shipems.studies.batch.tasks import Failure, Task
from shipems_controller.policies.catalogue import choose
from shipems_protocol.errors import InputError
from tests.shipems.studies.batch.chores import Here, square
from tests.shipems.studies.made_up import small_mission, small_ship


def squares(numbers):
    return (Task(str(number), square, (number,)) for number in numbers)


def test_a_run_that_fails_or_dies_is_reported_and_the_rest_go_on_in_order():
    with closing(Processes(2)) as workers:
        results = dict(workers.run(squares([1, "die", 2, "bad", None, 3])))
    assert list(results) == ["1", "die", "2", "bad", "None", "3"]
    assert [results[name]["square"] for name in "123"] == [1, 4, 9]
    assert "died" in results["die"].cause and results["bad"] == Failure("no such number", 2)
    assert results["None"].cause.startswith("TypeError at chores.py, line") and results["None"].status == 1


def test_tasks_are_drawn_only_as_there_is_room():
    workers = Here()
    for given, _ in enumerate(workers.run(squares(range(100))), 1):
        assert len(workers.ran) - given < 3
    assert given == 100


def test_after_ctrl_c_only_what_is_left_is_run(tmp_path, monkeypatch, capsys):
    workers = Here()
    monkeypatch.setattr(command, "Processes", lambda *_, **__: workers)
    with pytest.raises(typer.Exit) as stopped, command.many_runs(1, None, tmp_path) as batch:
        for name, _ in batch.run(squares(range(9)), 9):
            if name == "4":
                raise KeyboardInterrupt
    assert stopped.value.exit_code == 130 and "same command" in capsys.readouterr().err
    workers = Here()
    with command.many_runs(1, None, tmp_path) as batch:
        assert [result["square"] for _, result in batch.run(squares(range(9)), 9)] == [
            n * n for n in range(9)
        ]
    assert workers.ran == ["6", "7", "8"] and not list(tmp_path.iterdir())


def test_only_failed_runs_are_repeated_even_with_no_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(command, "Processes", lambda *_, **__: workers)
    for expected in (["1", "bad", "2"], ["bad"]):
        workers = Here()
        with command.many_runs(1, None, None) as batch:
            list(batch.run(squares([1, "bad", 2]), 3))
        assert (workers.ran, batch.status) == (expected, 2)


def test_a_damaged_ledger_is_refused_and_left(tmp_path):
    (path := tmp_path / "unfinished.sqlite").write_text("not a database, but long enough to be read as one")
    with pytest.raises(InputError, match="delete it"):
        Ledger(path)
    assert path.read_text().startswith("not a")


def test_a_fingerprint_follows_the_values_and_not_the_process():
    ship, mission = small_ship(), small_mission()
    program = (
        "from tests.shipems.studies.made_up import *; from shipems.studies.batch.ledger import fingerprint;"
        "print(fingerprint((small_ship(), small_mission())))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    elsewhere = subprocess.check_output([sys.executable, "-c", program], text=True, env=environment)
    mission.next_change_s(0)
    assert fingerprint((ship, mission)) == elsewhere.strip()
    others = (small_ship(name="Barge"), mission), (ship, replace(mission, demand_mw=mission.demand_mw + 1e-9))
    assert len({fingerprint(each) for each in ((ship, mission), *others)}) == 3


def test_a_policy_is_packed_with_what_it_imports_and_names(tmp_path):
    sent = {"mine.py": "import helper", "helper.py": "load('models/agent')", "models/agent.zip": "1"}
    (tmp_path / "models").mkdir()
    for name, text in (sent | {"diary.txt": "no", "models/older.zip": "no"}).items():
        (tmp_path / name).write_text(text)
    packed = pack(choose(f"{tmp_path}/mine.py:Mine"), travels=True)
    far = packed.unpack().place.parent
    assert far != tmp_path
    assert {path.relative_to(far).as_posix(): path.read_text() for path in far.rglob("*.*")} == sent
    (tmp_path / "models/agent.zip").write_text("2")
    assert fingerprint(pack(packed.choice, travels=True)) != fingerprint(packed)


def test_without_the_extra_dask_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "shipems.studies.batch.cluster", raising=False)
    with pytest.raises(InputError, match=r"pip install 'shipems\[dask\]'"):
        command.open_workers(None, "tcp://127.0.0.1:1")
