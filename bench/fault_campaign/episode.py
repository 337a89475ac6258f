"""What one seed stands for: an invented ship, its mission, and all that goes wrong. Plain data."""

from dataclasses import dataclass

import numpy as np

# What befalls a controller, its solver or its links.
UPSETS = (
    "kill", "freeze", "kill_solver", "freeze_solver", "cut_both", "cut_telemetry", "cut_commands",
    "stall_telemetry", "stall_commands",
)  # fmt: skip
FAILURES = ("trip", "trip", "trip", "fail_start")
MISBEHAVIOURS = ("derate", "stick", "meter_gain", "meter_freeze")
STEPS_PER_UPSET, STEPS_PER_BAD_MESSAGE, SECONDS_PER_MISHAP = 600, 50, 150


@dataclass(frozen=True)
class Mishap:
    """What befalls a device from one step until another."""

    start: int
    end: int
    kind: str
    device: str
    value: float | None = None


@dataclass(frozen=True)
class Upset:
    """It befalls the active controller or the standby, whichever that is by then."""

    start: int
    steps: int
    kind: str
    target: str


@dataclass(frozen=True)
class Episode:
    seed: int
    ship: dict
    policy: str
    forecast: bool
    # Whether a source that is derated or stuck says so. Then no meter lies, and every load obeys.
    candid: bool
    # Otherwise the standby is cut off between upsets, which halves the cost and makes it rejoin for each.
    always_paired: bool
    demand_mw: np.ndarray
    mishaps: list[Mishap]
    upsets: list[Upset]
    bad_message_steps: frozenset[int]


def make_episode(seed, steps):
    random = np.random.default_rng([seed, steps])
    ship, candid = _ship(random, seed), bool(random.random() < 0.6)
    mishaps = _mishaps(random, ship, steps, candid)
    return Episode(
        seed,
        ship,
        str(random.choice(["lookahead", "rho", "rules"], p=[0.6, 0.1, 0.3])),
        bool(random.random() < 0.5),
        candid,
        bool(random.random() < 0.1),
        _demand_mw(random, ship, steps),
        mishaps,
        _upsets(random, steps, mishaps),
        frozenset(random.integers(1, steps, steps // STEPS_PER_BAD_MESSAGE).tolist()),
    )


def _ship(random, seed):
    def between(low, high):
        return float(f"{random.uniform(low, high):.3g}")

    scale_mw = 10 ** random.uniform(-1, 1.3)
    buses = [f"bus{at}" for at in range(random.choice([1, 1, 1, 2, 3]))]
    starts, generators, storage, loads = random.random() < 0.5, [], [], []
    for at in range(random.integers(2, 5)):
        max_mw = between(0.5 * scale_mw, scale_mw)
        generator = {"id": f"set{at}", "bus": buses[at % len(buses)], "max_mw": max_mw}
        generator |= {"min_mw": max_mw * float(random.choice([0, 0, 0.05]))}
        generator |= {"ramp_mw_s": max_mw * between(0.05, 0.4)}
        if starts:
            generator |= {"start_s": between(4, 15), "min_run_s": between(20, 120), "start_kg": 0.2 * max_mw}
            generator |= {"fuel": [[0.25, between(240, 280)], [0.75, between(195, 210)], [1.0, 212]]}
        generators.append(generator)
    total_mw = sum(generator["max_mw"] for generator in generators)
    for at in range(random.choice([0, 1, 1, 2, 2])):
        max_mw = total_mw * between(0.1, 0.4)
        unit = {"id": f"store{at}", "bus": str(random.choice(buses)), "max_mw": max_mw}
        unit |= {"kind": str(random.choice(["battery", "supercapacitor"])), "max_charge_mw": max_mw}
        unit |= {"capacity_mj": max_mw * 10 ** between(1.3, 3), "ramp_mw_s": max_mw * between(0.5, 4)}
        unit |= {"efficiency": between(0.9, 1), "soc_min": 0.1, "soc_max": 0.9}
        storage.append(unit | {"initial_soc": between(0.3, 0.8)})
    count, vital_count = random.integers(4, 9), random.integers(1, 3)
    vital_mw = total_mw * between(0.15, 0.4) * random.dirichlet(np.full(vital_count, 3))
    other_mw = total_mw * between(0.6, 1.1) * random.dirichlet(np.full(count - vital_count, 3))
    for at, rated_mw in enumerate([*vital_mw.tolist(), *other_mw.tolist()]):
        load = {"id": f"load{at}", "bus": str(random.choice(buses)), "rated_mw": rated_mw}
        load |= {"weight": between(0.05, 1), "vital": bool(at < vital_count), "min_off_s": between(1, 10)}
        loads.append(load | ({"steps": int(random.integers(1, 5))} if random.random() < 0.5 else {}))
    ends = [(0, 1), (1, 2), (2, 0)][: {1: 0, 2: 1, 3: random.integers(2, 4)}[len(buses)]]
    lines = [
        {"id": f"tie{one}", "from": buses[one], "to": buses[other], "reactance": between(0.5, 2)}
        | {"max_mw": total_mw * between(0.2, 0.6)}
        for one, other in ends
    ]
    # A short horizon keeps a step cheap.
    control = {"period_s": float(random.choice([0.5, 0.5, 1])), "horizon_steps": int(random.choice([5, 10]))}
    control |= {"lookahead_s": 120, "generator_load_limit": 0.95}
    devices = {"generator": generators, "storage": storage, "load": loads, "line": lines}
    return {"format": 1, "name": f"Invented ship {seed}", "control": control, **devices}


def _demand_mw(random, ship, steps):
    """Each load holds a level for a while, and steps or slides to the next. The ship is busy by spells."""
    period_s, every = ship["control"]["period_s"], np.arange(steps)

    def levels(low, high, mean_s):
        turns = np.cumsum(random.exponential(mean_s / period_s, steps).astype(int) + 2)
        turns = np.r_[0, turns[turns < steps]]
        heights = random.uniform(low, high, len(turns))
        if random.random() < 0.5:
            return np.interp(every, turns, heights)
        return heights[np.searchsorted(turns, every, "right") - 1]

    busy, columns = levels(0.3, 1.3, 300), []
    for load in ship["load"]:
        share = levels(0.4, 1, 90) if load["vital"] else busy * levels(-0.1, 1.2, 60)
        columns.append(load["rated_mw"] * (share * random.normal(1, 0.003, steps)).clip(0, 1))
    return np.column_stack(columns)


def _mishaps(random, ship, steps, candid):
    """They may overlap, but each device has one at a time."""
    period_s = ship["control"]["period_s"]
    ids = {
        group: [device["id"] for device in ship[group]] for group in ("generator", "storage", "load", "line")
    }
    sources = ids["generator"] + ids["storage"]
    suited = {
        "trip": sources + ids["line"],
        "fail_start": [unit["id"] for unit in ship["generator"] if "start_s" in unit],
        "derate": sources,
        "stick": sources + ([] if candid else ids["load"]),
        "meter_gain": [] if candid else sources + ids["load"],
        "meter_freeze": [] if candid else sources + ids["load"],
    }
    kinds, mishaps = [kind for kind in FAILURES + MISBEHAVIOURS if suited[kind]], []
    for start in sorted(random.integers(20, steps, 1 + int(steps * period_s / SECONDS_PER_MISHAP)).tolist()):
        kind = str(random.choice(kinds))
        device, end = str(random.choice(suited[kind])), start + int(random.uniform(10, 150) / period_s)
        value = {"derate": random.uniform(0.2, 0.8), "meter_gain": random.uniform(0.7, 1.3)}.get(kind)
        if not any(other.device == device and other.end >= start for other in mishaps):
            mishaps.append(Mishap(start, end, kind, device, value))
    return mishaps


def _upsets(random, steps, mishaps):
    """One at a time, as a pair promises. Half come with a mishap, or in the start that follows it."""
    count = max(1, steps // STEPS_PER_UPSET)
    span, upsets = steps // count, []
    for slot in range(count):
        first, last = slot * span + span // 4, slot * span + 3 * span // 4
        start = int(random.integers(first, last))
        if (near := [each.start for each in mishaps if first <= each.start < last]) and random.random() < 0.5:
            start = int(random.choice(near) + random.choice([-1, 0, 0, 1, 4]))
        target = "active" if random.random() < 0.8 else "standby"
        upsets.append(Upset(start, int(2 ** random.uniform(0, 6)), str(random.choice(UPSETS)), target))
    return upsets
