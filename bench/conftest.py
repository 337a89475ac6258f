import os

import pytest

# As the command line does, and before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

_FIGURES = pytest.StashKey[list]()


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
