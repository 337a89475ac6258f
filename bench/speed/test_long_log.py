"""Five million readings in long form are read in under 30 s of processor time and 1 GB."""

import json
import subprocess
import sys

import numpy as np
import pytest

ROWS, LOADS = 5_000_000, 20
SPAN_S = 6 * 86_400
READ = """
import json, sys, time, shipems
from shipems_protocol.posix import peak_memory_bytes
mission = shipems.load_mission(sys.argv[1], shipems.load_ship(sys.argv[2]), **json.loads(sys.argv[3]))
costs = [time.process_time(), peak_memory_bytes() / 1e6]
print(json.dumps([*costs, mission.time_s[-1], mission.demand_mw.mean()]))
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The hardest case: every row is a load's, has a time of its own, and comes in random order."""
    folder, chance = tmp_path_factory.mktemp("log"), np.random.default_rng(0)
    loads = "".join(
        f'[[load]]\nid = "boat/load{i}/power"\nrated_kw = 100\nweight = 1\n' for i in range(LOADS)
    )
    (folder / "ship.toml").write_text(
        f'format = 1\nname = "Boat"\n[[generator]]\nid = "set"\nmax_mw = 2\n{loads}'
    )
    with (folder / "log.csv").open("w") as file:
        for _ in range(50):
            count = ROWS // 50
            times = np.datetime64("2025-05-01", "ns") + chance.integers(SPAN_S * 10**9, size=count)
            rows = zip(times.astype(str).tolist(), chance.uniform(0, 100, count).tolist(), strict=True)
            file.writelines(
                f"{t}Z;boat/load{i % LOADS}/power;{kw:.2f};kilowatt\n" for i, (t, kw) in enumerate(rows)
            )
    yield folder / "log.csv", folder / "ship.toml"
    (folder / "log.csv").unlink()


@pytest.mark.parametrize(
    ("stretch", "length_s", "most_mb"),
    [({}, SPAN_S, 1000), ({"start": "2025-05-03T10:00", "end": "2025-05-03T11:00"}, 3600, 100)],
    ids=["whole", "one hour"],
)
def test_five_million_rows(files, report, stretch, length_s, most_mb):
    output = subprocess.check_output([sys.executable, "-c", READ, *files, json.dumps(stretch)])
    cpu_s, peak_mb, last_s, mean_mw = json.loads(output)
    report(f"{ROWS:,} rows in long form, {length_s:,} s kept: {cpu_s:.1f} s of CPU, {peak_mb:.0f} MB")
    assert last_s == pytest.approx(length_s, abs=2) and mean_mw == pytest.approx(0.05, rel=0.02)
    assert cpu_s < 30 and peak_mb < most_mb
