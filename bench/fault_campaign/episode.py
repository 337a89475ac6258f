"""What one seed stands for: an invented ship, its mission, and all that goes wrong. Plain data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.fault_campaign.ships import invent_demand_mw, invent_modes, invent_ship

# What befalls a controller, its solver or its links.
UPSETS = (
    "kill", "freeze", "kill_solver", "freeze_solver", "cut_both", "cut_telemetry", "cut_commands",
    "stall_telemetry", "stall_commands",
)  # fmt: skip
# The range of each kind of mishap that has a value.
VALUES = {
    "derate": (0.2, 0.8), "meter_gain": (0.7, 1.3), "slow_start": (5, 40), "slow_stop": (2, 20),
    "full_fuel": (2, 20), "clog": (30, 200), "meter_repeat": (1, 3), "breaker_reads": (0, 1),
    "hz_offset": (-3, 3), "hz_stuck": (54, 62), "power_factor": (0.5, 0.8),
}  # fmt: skip
STEPS_PER_UPSET, STEPS_PER_BAD_MESSAGE, SECONDS_PER_MISHAP, SECONDS_PER_ORDER = 600, 50, 150, 300


@dataclass(frozen=True)
class Mishap:
    """What befalls a device from one step until another."""

    start: int
    end: int
    kind: str
    device: str
    value: float | None = None


@dataclass(frozen=True)
class Order:
    """The crew gives it at one step, and takes it back at another."""

    start: int
    end: int
    kind: str
    device: str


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
    orders: Sequence[Order] = ()
    modes: tuple[str, ...] | None = None
    # Only the dynamic plant has a frequency, noisy meters and protection.
    dynamic: bool = False


def make_episode(seed, steps):
    random = np.random.default_rng([seed, steps])
    ship = invent_ship(random, seed)
    dynamic = bool(random.random() < 0.3) and "frequency_hz" in ship["control"]
    candid = bool(random.random() < 0.6) and not dynamic
    mishaps = _mishaps(random, ship, steps, _suited(ship, candid, dynamic))
    return Episode(
        seed,
        ship,
        str(random.choice(["lookahead", "rho", "rules"], p=[0.6, 0.1, 0.3])),
        bool(random.random() < 0.5),
        candid,
        bool(random.random() < 0.1),
        invent_demand_mw(random, ship, steps),
        mishaps,
        _upsets(random, steps, mishaps),
        frozenset(random.integers(1, steps, steps // STEPS_PER_BAD_MESSAGE).tolist()),
        _orders(random, ship, steps),
        invent_modes(random, ship, steps),
        dynamic,
    )


def _ids(ship, group, key="id"):
    return [device["id"] for device in ship[group] if key in device]


def _suited(ship, candid, dynamic):
    """The devices that each kind of mishap can befall."""
    sets, started, loads = _ids(ship, "generator"), _ids(ship, "generator", "start_s"), _ids(ship, "load")
    sources, lines = sets + _ids(ship, "storage"), _ids(ship, "line")
    buses = sorted({line[end] for line in ship["line"] for end in ("from", "to")})
    suited = {"trip": sources + lines + buses, "derate": sources, "isochronous": sets}
    suited |= dict.fromkeys(("fail_start", "slow_start", "slow_stop"), started)
    suited["stick"] = sources + _ids(ship, "line", "close_s") + ([] if candid else loads)
    if not candid:
        suited |= dict.fromkeys(("meter_gain", "meter_freeze", "meter_repeat", "silence"), sources + loads)
        suited |= {"clog": sets, "breaker_reads": sources + lines}
    if dynamic:
        # On the ideal plant, a runaway could leave a surplus standing that no real bus would.
        suited |= {"full_fuel": sets, "hz_offset": sources, "hz_stuck": sources, "power_factor": loads}
    return {kind: devices for kind, devices in suited.items() if devices}


def _spells(random, ship, steps, every_s, longest_s, choices):
    """Each is a start, an end, a kind and a device. They may overlap, but a device has one at a time."""
    period_s, spells = ship["control"]["period_s"], []
    for start in sorted(random.integers(20, steps, 1 + int(steps * period_s / every_s)).tolist()):
        kind, devices = choices[random.integers(len(choices))]
        device, end = str(random.choice(devices)), start + int(random.uniform(10, longest_s) / period_s)
        if not any(other[3] == device and other[1] >= start for other in spells):
            spells.append((start, end, kind, device))
    return spells


def _mishaps(random, ship, steps, suited):
    choices, mishaps = [*suited.items(), *[("trip", suited["trip"])] * (len(suited) // 3)], []
    for start, end, kind, device in _spells(random, ship, steps, SECONDS_PER_MISHAP, 150, choices):
        value = random.uniform(*VALUES[kind]) if kind in VALUES else None
        if kind == "breaker_reads" and (value := round(value)):
            # One that reads closed deceives only once it is open.
            mishaps.append(Mishap(start, end, "trip", device))
        mishaps.append(Mishap(start, end, kind, device, value))
    return mishaps


def _orders(random, ship, steps):
    """The crew does not ask whether one is wise, so some must be refused."""
    started, ties = _ids(ship, "generator", "start_s"), _ids(ship, "line", "close_s")
    suited = {"start": started, "stop": started, "open": ties, "close": ties, "shed": _ids(ship, "load")}
    suited["out_of_service"] = _ids(ship, "generator") + _ids(ship, "storage") + ties
    choices = [(order, devices) for order, devices in suited.items() if devices]
    return [Order(*spell) for spell in _spells(random, ship, steps, SECONDS_PER_ORDER, 300, choices)]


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
