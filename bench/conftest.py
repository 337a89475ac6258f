import os

import pytest

from bench import recorded
from bench.checkouts import YARDSTICK, check_out

# As the command line does, and before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_FIGURES = pytest.StashKey[list]()
_WORSE = pytest.StashKey[list]()


@pytest.fixture(scope="session")
def beside(tmp_path_factory):
    """The checkout to race: the commit or folder that BESIDE names, or else the yardstick."""
    named = os.environ.get("BESIDE")
    if folder := check_out(named or YARDSTICK, tmp_path_factory.mktemp("beside")):
        return folder
    if named:
        pytest.fail(f"BESIDE={named} is neither a checkout of shipems nor a commit", pytrace=False)
    pytest.skip("it needs the git history, or BESIDE")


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


@pytest.fixture
def figure(request, report):
    """Takes a figure that recorded.toml names. One that is worse fails its test, once all are reported."""

    def add(name, value, detail=""):
        judgement = recorded.judge(name, value)
        report(judgement.words + f"; {detail}" * bool(detail))
        if name.startswith("beside.") and os.environ.get("BESIDE"):
            # What is recorded is a ratio to another commit.
            return
        if os.environ.get("RECORD") == "1":
            recorded.record(name, value)
        elif judgement.is_worse:
            request.node.stash.setdefault(_WORSE, []).append(judgement.words)

    return add


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    result = yield
    if worse := item.stash.get(_WORSE, []):
        pytest.fail("\n".join(worse), pytrace=False)
    return result


def pytest_terminal_summary(terminalreporter, config):
    if lines := config.stash.get(_FIGURES, []):
        from shipems.bench.hardware import describe_hardware

        terminalreporter.section("figures")
        for line in [", ".join(f"{key} {value}" for key, value in describe_hardware().items()), *lines]:
            terminalreporter.line(line)


def pytest_collection_modifyitems(items):
    """The tests' own limit is too short for a benchmark on a slow computer."""
    for item in items:
        if not item.get_closest_marker("timeout"):
            item.add_marker(pytest.mark.timeout(3600))
