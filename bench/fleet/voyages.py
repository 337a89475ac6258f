"""A seed gives a ship, five minutes of its work in a seaway and, for every second seed, one fault."""

from typing import NamedTuple

import numpy as np

from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.ship import Ship

LENGTH_S, CAST_OFF_S = 300.0, 30.0
FAULTS = ("trip", "derate", "fail_start", "slow_start", "meter_freeze")


class Voyage(NamedTuple):
    ship: Ship
    mission: Mission
    events: list[Event]


def _sea(random, time_s):
    """Six waves around one period, with an amplitude of about 1."""
    periods_s = random.uniform(6, 12) * random.uniform(0.8, 1.25, 6)
    return np.sin(2 * np.pi * (time_s[:, None] / periods_s + random.random(6))).sum(1) / 3


def _lever(random, time_s, low, high):
    """It is held, and then moved over 15 to 50 s."""
    corners_s = np.cumsum(random.uniform([40, 15] * 6, [150, 50] * 6))
    return np.interp(time_s, corners_s, np.repeat(random.uniform(low, high, 7), 2)[1:-1])


def _cycling(random, time_s, duty):
    return (time_s / random.uniform(90, 240) + random.random()) % 1 < duty


def _loads(random, time_s, under_way):
    """Each load's keys, with its rating in any unit, and its demand as a share of that."""
    sea, lever = random.uniform(0, 0.2) * _sea(random, time_s), _lever(random, time_s, 0.25, 0.8)
    yield (
        {"id": "steering", "rated_mw": 5, "weight": 1, "steps": 1, "vital": ["passage", "work"]},
        0.7 + sea / 2,
    )
    for side in ("port", "starboard")[: random.integers(1, 3)]:
        yield {"id": f"{side}_shaft", "rated_mw": 35, "weight": 0.6}, lever * (1 + sea) * under_way
    if random.random() < 0.5:
        holding = _lever(random, time_s, 0.2, 0.6) * (1 + np.tanh(3 * sea)) * under_way
        yield {"id": "bow_thruster", "rated_mw": 18, "weight": 0.9, "vital": ["work"]}, holding.clip(0, 1)
    if random.random() < 0.4:
        hauling = np.sin(2 * np.pi * time_s / random.uniform(70, 130)).clip(-0.5, 0.8) * under_way
        yield {"id": "winch", "rated_mw": 8, "weight": 0.5, "feeds_back": True}, hauling
    yield {"id": "chillers", "rated_mw": 10, "weight": 0.3, "steps": 2}, _lever(random, time_s, 0.5, 0.9)
    yield {"id": "compressor", "rated_mw": 4, "weight": 0.4, "steps": 1}, _cycling(random, time_s, 0.4)
    yield (
        {"id": "galley", "rated_mw": 5, "weight": 0.1, "steps": 1},
        0.3 + 0.6 * _cycling(random, time_s, 0.5),
    )


def _engines(random, total_mw):
    """Like sets, of which the last may be a harbour set of half the size."""
    sizes = np.append(np.ones(random.integers(2, 5)), [0.5] * (random.random() < 0.4))
    best, idling = random.uniform(190, 215), random.uniform(0.05, 0.1)
    curve = [
        [share, round(best * (1 + idling * (0.8 - share) ** 2 / share * 2))] for share in (0.25, 0.5, 0.8, 1)
    ]
    like = {
        "fuel": curve,
        "droop": 0.04,
        "start_s": random.uniform(12, 40),
        "min_run_s": random.uniform(60, 300),
    }
    ramp, least = random.uniform(0.05, 0.2), float(random.choice([0, 0.1, 0.2]))
    return [
        {"id": f"set{number}", "max_mw": mw, "min_mw": least * mw, "ramp_mw_s": ramp * mw}
        | {"step_mw": 0.33 * mw, "start_kg": 0.8 * mw, **like}
        for number, mw in enumerate((total_mw * sizes / sizes.sum()).tolist(), 1)
    ]


def _pack(random, total_mw):
    max_mw = total_mw * random.uniform(0.1, 0.45)
    return {
        "id": "pack",
        "kind": "battery",
        "max_mw": max_mw,
        "droop": 0.02,
        "soc_min": 0.2,
        "soc_max": 0.9,
    } | {
        "capacity_mj": max_mw * random.uniform(900, 4000),
        "efficiency": random.uniform(0.92, 0.98),
        "initial_soc": random.uniform(0.4, 0.8),
    }


def _fault(random, kind, engines):
    running = [unit["id"] for unit in engines if unit["initial_online"]] or [engines[0]["id"]]
    standby = [unit for unit in engines if not unit["initial_online"]] or engines
    if kind in ("fail_start", "slow_start"):
        return Event(
            0.0, kind, standby[0]["id"], 2.5 * standby[0]["start_s"] if kind == "slow_start" else None
        )
    left = random.uniform(0.3, 0.6) if kind == "derate" else None
    return Event(float(random.integers(90, 200)), kind, str(random.choice(running)), left)


def voyage(seed):
    """Demand peaks at 60 to 85% of all the sets, and those that run at first can carry the first minute."""
    random = np.random.default_rng(seed)
    total_mw, period_s = 10 ** random.uniform(-0.5, 1.5), float(random.choice([0.5, 1.0]))
    time_s, at_berth = np.arange(0, LENGTH_S, period_s), random.random() < 0.2
    modes = np.where(time_s < random.uniform(100, 500), *random.permutation(["passage", "work"]))
    modes[(time_s < CAST_OFF_S) & at_berth] = "berth"
    under_way = np.interp(time_s, [100, 160], [not at_berth, 1])
    loads, shares = zip(*_loads(random, time_s, under_way), strict=True)
    demand = np.array(shares, float).T * [load["rated_mw"] for load in loads]
    scale_mw = total_mw * random.uniform(0.6, 0.85) / demand.sum(1).max()
    loads = [load | {"rated_mw": scale_mw * load["rated_mw"]} for load in loads]
    first_mw, engines = scale_mw * demand[time_s < 60].sum(1).max(), _engines(random, total_mw)
    for at, unit in enumerate(engines):
        before_mw = sum(other["max_mw"] for other in engines[:at])
        unit["initial_online"] = bool(not at_berth and 0.85 * before_mw < first_mw)
    shore = [{"id": "shore", "kind": "shore", "max_mw": 1.5 * first_mw, "connected": ["berth"]}] * at_berth
    storage = [_pack(random, total_mw)] * (random.random() < 0.6)
    buses = ["fore", "aft"][: random.integers(1, 3)]
    ship = {
        "name": f"Invented ship {seed}",
        "control": {"period_s": period_s, "frequency_hz": float(random.choice([50, 60]))}
        | {"modes": list(dict.fromkeys([str(modes[0]), "berth", "passage", "work"]))}
        | {"min_running": {"berth": 0, "passage": 1, "work": 1}},
        "dynamics": {"meter_noise": 0.005},
        "line": [{"id": "tie", "from": "fore", "to": "aft", "max_mw": total_mw}] * (len(buses) > 1),
    }
    for key, devices in (("generator", engines + shore), ("storage", storage), ("load", loads)):
        ship[key] = [device | {"bus": buses[at % len(buses)]} for at, device in enumerate(devices)]
    events = [_fault(random, FAULTS[seed // 2 % len(FAULTS)], engines)] if seed % 2 else []
    return Voyage(
        Ship.model_validate(ship), Mission(time_s, scale_mw * demand, tuple(modes.tolist())), events
    )
