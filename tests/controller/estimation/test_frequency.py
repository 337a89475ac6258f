"""Frequency and reactive power, as telemetry."""

import math

import pytest

from tests.controller.rig import Bench
from tests.plant_sim.rig import generator, load, ship_of

AC = ship_of(
    [generator(name, 2.0, droop=0.04, max_mva=2.5, initial_mw=1.0) for name in ("g1", "g2", "g3")],
    [load("drive", 3.0)],
    control={"frequency_hz": 50},
)


def shown_hz(bench):
    return bench.controller.status()["islands"][0]["hz"]


def test_an_island_has_the_frequency_that_most_of_its_sets_read():
    bench = Bench(AC, "rules")
    bench.step()
    assert shown_hz(bench) is None
    bench.step(g1={"hz": 49.91}, g2={"hz": 49.9}, g3={"hz": 47.0})
    assert shown_hz(bench) == pytest.approx(49.9)


@pytest.mark.parametrize(("hz", "shown"), [(50.0, 50.0), (47.0, None), (20.0, None), (0, None)])
def test_a_frequency_that_stands_far_from_nominal_is_not_believed_and_sheds_nothing(hz, shown):
    bench = Bench(AC, "rules")
    bench.step(4, g1={"hz": 50.01}, g2={"hz": 50.01}, g3={"hz": 50.01})
    commands = [bench.step(g1={"hz": hz}, g2={"hz": hz}, g3={"hz": hz}) for _ in range(12)]
    assert shown_hz(bench) == shown and not bench.alarms
    assert all(command.loads["drive"] == 1 for command in commands)


def test_a_poor_power_factor_holds_the_sets_to_their_kva():
    bench, mvar_per_mw = Bench(AC, "rules", drive={"demand_mw": 5.6}), math.tan(math.acos(0.6))
    for _ in range(8):
        command = bench.step(
            **{name: {"mvar": mvar_per_mw * bench.reports[name]["mw"]} for name in ("g1", "g2", "g3")}
        )
    assert command.generators["g1"] / 0.6 == pytest.approx(0.95 * 2.5, rel=0.02)
    assert bench.step(3, g1={"mvar": 0.5}, g2={"mvar": 0.5}, g3={"mvar": 0.5}).loads["drive"] == 1
