import os
import shutil
import subprocess
import sys
from contextlib import closing

import pytest

from shipems.studies.batch.cluster import Cluster
from shipems.studies.batch.packed_policy import pack
from shipems.studies.batch.tasks import Task
from shipems.studies.cases import load_case
from shipems.studies.compare import run_case
from shipems_controller.policies.catalogue import choose
from tests.shipems.studies.made_up import small_files

CLUSTER = """
import sys
from distributed import LocalCluster
options = dict(host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0", local_directory=".")
with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **options) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""
POLICY = """
import random
from pathlib import Path
import shipems
from parts import winch_share

class Mine:
    def __init__(self, ship):
        self.share = winch_share.read(Path(__file__).parent / "models" / "share.txt")
        print("made", flush=True)

    def decide(self, state):
        return shipems.Setpoints(loads={"winch": self.share, "hotel": random.random()})
"""


@pytest.fixture
def address(tmp_path_factory):
    options = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
        "text": True,
    }
    with subprocess.Popen(
        [sys.executable, "-c", CLUSTER], cwd=tmp_path_factory.mktemp("far"), **options
    ) as far:
        try:
            yield far.stdout.readline().strip()
        finally:
            far.kill()


def test_a_cluster_with_none_of_the_clients_files_gives_the_same_run(tmp_path, address):
    _, ship, _, mission = small_files(tmp_path)
    (tmp_path / "mine.py").write_text(POLICY)
    for name in ("parts", "models"):
        (tmp_path / name).mkdir()
    (tmp_path / "parts/winch_share.py").write_text("def read(path): return float(path.read_text())")
    (tmp_path / "models/share.txt").write_text("0.25")
    case, choice = load_case(ship, mission, None, None), choose(f"{tmp_path}/mine.py:Mine")
    here = run_case(case, pack(choice), 1.0)
    tasks = [Task(name, run_case, (case, pack(choice, travels=True), 1.0)) for name in ("mine", "again")]
    tasks += [Task("dies", os._exit, (1,)), Task("bad", int, ("x",))]
    shutil.rmtree(tmp_path)
    with closing(Cluster(address)) as cluster:
        results = dict(cluster.run(tasks))
        cluster._version = "0.0.1"
        with pytest.raises(OSError, match=r"a worker has shipems .*install shipems 0\.0\.1"):
            list(cluster.run(tasks))
    assert (results["mine"].served == here.served).all() and (here.served[:, 1] == 0.25).all()
    assert (results["again"].served == here.served).all() and "died" in results["dies"].cause
    assert (results["mine"].soc == here.soc).all() and results["bad"].cause.startswith("ValueError")
