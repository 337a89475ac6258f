"""Random ships with operated lines and second feeds, through changes of mode and trips of anything."""

import numpy as np
import pytest

from shipems_protocol.ship.mission import Mission
from tests.controller.scheduling.rig import POLICIES, boat, engine, pack
from tests.controller.switchboards.rig import watch
from tests.plant_sim.rig import line, load

STEPS = 70


def random_case(seed, faults):
    random = np.random.default_rng(seed)
    buses = [f"z{at}" for at in range(random.integers(2, 5))]

    def maybe(**keys):
        return keys if random.random() < 0.6 else {}

    def consumer(at):
        bus, other = random.permutation(buses).tolist()[:2]
        keys = maybe(alternate_bus=other, transfer_s=float(random.choice([0, 0, 2, 5]))) | maybe(steps=1)
        return load(
            f"l{at}", random.uniform(0.05, 0.3), random.uniform(0.1, 1), bus=bus, vital=at % 3 == 0, **keys
        )

    sets = [
        engine(f"g{at}", at < 3, bus=bus, **maybe(step_mw=0.3)) for at, bus in enumerate([*buses, buses[0]])
    ]
    ends = [(buses[at], buses[random.integers(at)]) for at in range(1, len(buses))]
    ends += [(buses[0], buses[-1])] * (random.random() < 0.4)
    lines = [
        line(f"t{at}", *pair, random.uniform(1, 3), **{"close_s": 3.0} | maybe(open_in=["dp"]))
        for at, pair in enumerate(ends)
    ]
    loads = [consumer(at) for at in range(random.integers(3, 9))]
    storage = [pack(random.uniform(0.3, 0.9), bus=str(random.choice(buses)))] * (random.random() < 0.5)
    ship = boat(sets, loads, storage, lines, modes=["transit", "dp"], horizon_steps=4, **maybe(survive="bus"))
    time_s, first = 2.0 * np.arange(STEPS), random.integers(2, 10)
    shares = random.uniform(0.4, 1, len(loads)) * random.normal(1, 0.02, (STEPS, len(loads)))
    modes = tuple("dp" if first <= step < first + 50 else "transit" for step in range(STEPS))
    events = []
    for name in random.permutation(buses + [each["id"] for each in sets + lines])[:faults].tolist():
        trip_s = float(random.choice(time_s[:50]))
        events += [(trip_s, "trip", name), (trip_s + 2.0 * random.integers(1, 20), "restore", name)]
    return ship, Mission(time_s, shares * [each["rated_mw"] for each in loads], modes), sorted(events)


def check_case(seed, faults, policy, plant="ideal"):
    ship, mission, events = random_case(seed, faults)
    seen = watch(ship, mission, *events, policy=policy, plant=plant)
    run, closed = seen.run, seen.run.online[:, len(ship.sources) :]
    assert not any(status["cause"].startswith("the solver") for status in seen.statuses)
    assert not (run.told_closed & ~run.line_available & ~closed).any(), "told to close while unavailable"
    blames = {"load_disobeys", "transfer_failed", "open_failed", "close_failed"}
    assert not blames & {alarm["code"] for status in seen.statuses for alarm in status["alarms"]}
    assert np.count_nonzero(np.diff(run.told_closed, axis=0), axis=0).max() <= 2 + 2 * faults
    if not faults:
        assert seen.short_s == {} and (run.live is None or run.live.all())
        wanted_open = np.array(["dp" in each.open_in for each in ship.lines])
        assert (closed[50] != wanted_open).all() and closed[-1].all()
    elif run.live is not None and run.alternate is not None and plant == "ideal":
        for away, each in zip(
            run.alternate.T, (each for each in ship.loads if each.alternate_bus), strict=True
        ):
            own, other = (run.live[:, ship.buses.index(bus)] for bus in (each.bus, each.alternate_bus))
            assert (np.where(away, other, own) == own | other).all(), f"{each.id} is left on a dead bus"


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("seed", "faults"), [(0, 0), (1, 2), (2, 3)])
def test_breakers_keep_their_promises(seed, faults, policy):
    check_case(seed, faults, policy)
