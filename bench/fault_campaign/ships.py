"""An invented ship, as the tables of its file, and its mission."""

from functools import partial

import numpy as np

MODES = ("transit", "dp")


def _between(random, low, high):
    return float(f"{random.uniform(low, high):.3g}")


def invent_ship(random, seed):
    between, scale_mw = partial(_between, random), 10 ** random.uniform(-1, 1.3)
    buses = [f"bus{at}" for at in range(random.choice([1, 1, 2, 2, 3]))]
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
    ship = {"format": 1, "name": f"Invented ship {seed}", "control": control, **devices}
    _fit_sources(random, ship)
    if lines and random.random() < 0.75:
        _fit_switchboards(random, ship, buses)
    return ship


def _fit_sources(random, ship):
    is_ac, takes_steps = random.random(2) < 0.5
    if is_ac:
        ship["control"]["frequency_hz"] = 60
    for unit in ship["generator"] + ship["storage"]:
        stores = "capacity_mj" in unit
        if takes_steps and random.random() < 0.8:
            unit["step_mw"] = unit["max_mw"] * _between(random, 0.1, 0.35)
        if is_ac and (not stores or random.random() < 0.7):
            unit["droop"] = _between(random, *((0.01, 0.03) if stores else (0.03, 0.05)))
        if stores and random.random() < 0.3:
            unit["soc_cutoff"] = 0.05


def _fit_switchboards(random, ship, buses):
    ship["control"] |= {"modes": list(MODES), "survive": {"dp": str(random.choice(["bus", "bus", "source"]))}}
    for line in ship["line"]:
        if random.random() < 0.8:
            line["close_s"] = _between(random, 1, 6)
            line["open_in"] = ["dp"] if random.random() < 0.6 else []
    for load in ship["load"]:
        if random.random() < (0.6 if load["vital"] else 0.2):
            load["alternate_bus"] = str(random.choice([bus for bus in buses if bus != load["bus"]]))
            load["transfer_s"] = float(random.choice([0, 0.5, 2]))


def invent_demand_mw(random, ship, steps):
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


def invent_modes(random, ship, steps):
    """One for each step, or None on a ship without them."""
    if "modes" not in ship["control"]:
        return None
    turns = random.random(steps) < ship["control"]["period_s"] / 300
    return tuple(MODES[at % 2] for at in turns.cumsum() + random.integers(2))
