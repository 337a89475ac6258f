import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.mission import Event, Mission
from tests.controller.rig import LIVE, assert_limits_kept
from tests.plant_sim.rig import battery, generator, line, load, ship_of

STEPS = 24


def random_case(seed, bus_count):
    random = np.random.default_rng(seed)
    scale, buses = 10 ** random.uniform(-2, 2), [f"z{at}" for at in range(bus_count)]

    def some(low, high):
        return float(scale * random.uniform(low, high))

    def maybe(**keys):
        return {key: value for key, value in keys.items() if random.random() < 0.6}

    def placed(make, prefix, count, keys):
        return [make(f"{prefix}{at}", bus=str(random.choice(buses)), **keys()) for at in range(count)]

    generators = placed(
        generator, "g", random.integers(1, 4),
        lambda: {
            "max_mw": some(4, 10), **maybe(min_mw=some(0, 1), ramp_mw_s=some(0.1, 4), initial_mw=some(0, 4.5))
        },
    )  # fmt: skip
    storage = placed(
        battery, "s", random.integers(0, 4),
        lambda: {
            "max_mw": some(1, 6), "capacity_mj": some(2, 100), "initial_soc": random.random(),
            "kind": str(random.choice(["battery", "supercapacitor"])),
            **maybe(ramp_mw_s=some(0.5, 9), efficiency=random.uniform(0.7, 1), max_charge_mw=some(0, 4)),
        },
    )  # fmt: skip
    loads = placed(
        load, "l", random.integers(1, 14),
        lambda: {
            "rated_mw": some(0.1, 5), "weight": float(10 ** random.uniform(-2, 1) * (random.random() < 0.95)),
            "vital": bool(random.random() < 0.25),
            **maybe(steps=int(random.integers(1, 5)), min_off_s=random.uniform(0, 3)),
        },
    )  # fmt: skip
    ends = [(at, random.integers(at)) for at in range(1, bus_count)]
    ends += [random.choice(bus_count, 2, replace=False) for _ in range(random.integers(bus_count))]
    lines = [
        line(f"t{at}", buses[a], buses[b], some(1, 8), reactance=random.uniform(0.5, 3))
        for at, (a, b) in enumerate(ends)
    ]
    control = {
        "horizon_steps": int(random.choice([1, 2, 10, 60])),
        "period_s": float(random.choice([0.1, 0.5, 2])),
    }
    ship = ship_of(generators, loads, storage, lines, control=control)
    time_s = control["period_s"] * np.arange(STEPS)
    shares = np.repeat(random.uniform(-0.3, 1.2, (STEPS // 4, len(loads))).clip(0), 4, 0)
    shares *= random.normal(1, 0.01, shares.shape)
    names = [device["id"] for device in generators + storage + lines]
    events = [
        Event(float(at_s), str(random.choice(["trip", "trip", "restore"])), str(random.choice(names)))
        for at_s in sorted(random.choice(time_s, random.integers(5), replace=False))
    ]
    return ship, Mission(time_s, shares * [each["rated_mw"] for each in loads]), events


def check_case(seed, bus_count, policy, forecast):
    ship, mission, events = random_case(seed, bus_count)
    controller, plant = (
        Controller(ship, policy),
        make_plant("ideal", ship, mission, events, forecast=forecast),
    )
    commands, admitted_mw, overloaded = [], [], []
    while not plant.finished:
        commands.append(advance(controller, plant)[0])
        status = controller.status()
        # In a state that leaves no balance, `rules` may come nearer to it than the solver did.
        assert not controller.outbox.cause or controller.outbox.cause.endswith(("add up", "overloaded"))
        admitted_mw.append(status["imbalance_mw"])
        overloaded.append("limit" in {alarm["code"] for alarm in status["alarms"]})
    run, slack = plant.run(), 1e-5 * controller.arrays.total_mw

    assert_limits_kept(run)
    # The plant enforces limits of its own, so it could hide a command that broke them.
    for kind, done in (("generators", run.generator_mw), ("storage", run.storage_mw), ("loads", run.served)):
        asked = np.array([list(getattr(command, kind).values()) for command in commands])
        if kind == "loads":
            # A load that asks for nothing stays allowed, even on a dead bus.
            asked = np.where(run.demand_mw > 0, asked, done)
        np.testing.assert_allclose(asked, done, atol=1e-9 if kind == "loads" else slack)
    assert (abs(run.imbalance_mw) <= np.array(admitted_mw) + slack).all()
    # An island's imbalance may be taken up at any bus, and so excuses that much on a line and no more.
    over_mw = (
        abs(run.line_mw) - np.array([each.max_mw for each in ship.lines]) - abs(run.imbalance_mw)[:, None]
    )
    assert not ((over_mw > slack).any(1) & ~np.array(overloaded)).any()


@settings(
    max_examples=100, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(st.integers(0, 2**32), st.sampled_from([1, 1, 2, 4]), st.sampled_from(LIVE), st.booleans())
def test_random_ships_keep_every_limit(seed, bus_count, policy, forecast):
    check_case(seed, bus_count, policy, forecast)


@pytest.mark.parametrize("seed", [50601, 51309, 51984])
def test_a_shortfall_smaller_than_the_surplus_that_shedding_would_leave_passes_the_guard(seed):
    check_case(seed, 1, "lookahead", False)


@pytest.mark.parametrize(
    ("seed", "forecast"), [(50289, False), (61184, True), (61185, False), (61521, False)]
)
def test_no_shortfall_is_run_up_for_the_sake_of_a_vital_step(seed, forecast):
    check_case(seed, 1, "lookahead", forecast)
