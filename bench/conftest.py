import os
import shutil
import subprocess
from pathlib import Path

import pytest

# As the command line does, and before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_FIGURES = pytest.StashKey[list]()
FIRST_RELEASE = "bf5ee00"


@pytest.fixture(scope="session")
def beside(tmp_path_factory):
    """The checkout to race: the one that BESIDE names, or the first release. None without the git history."""
    if named := os.environ.get("BESIDE"):
        return Path(named).resolve()
    folder = tmp_path_factory.mktemp("release") / "0.1.0"
    archive = ["git", "archive", "--output", folder.with_name("release.tar"), FIRST_RELEASE]
    if not shutil.which("git") or subprocess.run(archive, cwd=Path(__file__).parents[1]).returncode:
        return None
    shutil.unpack_archive(folder.with_name("release.tar"), folder, filter="data")
    return folder


@pytest.fixture
def report(request, record_property):
    """Takes a line for the summary. Report before asserting, so that a miss shows its figures."""
    from shipems.bench.hardware import StolenTime

    stolen = StolenTime()

    def add(line):
        line += f" [{stolen.share():.1%} stolen]"
        request.config.stash.setdefault(_FIGURES, []).append(line)
        record_property("figures", line)

    return add


def pytest_terminal_summary(terminalreporter, config):
    if lines := config.stash.get(_FIGURES, []):
        from shipems.bench.hardware import describe_hardware

        terminalreporter.section("figures")
        for line in [", ".join(f"{key} {value}" for key, value in describe_hardware().items()), *lines]:
            terminalreporter.line(line)
