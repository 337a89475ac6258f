"""Small invented ships on the dynamic plant, with one or two devices that misbehave, or with none.

python -m tests.controller.estimation.campaign FIRST LAST            # each seed that fails, then totals
python -m tests.controller.estimation.campaign SEED SEED --steps     # one run, step by step
python -m tests.controller.estimation.campaign FIRST LAST --healthy SECONDS

The ships are AC, and a third of them report out of step. With --dc they have no frequency, and are in step.
"""

import argparse
import re
from dataclasses import dataclass

import numpy as np

from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_plant_sim.plant import make_plant
from shipems_protocol.ship.events import targets_by_kind
from shipems_protocol.ship.mission import Event, Mission
from shipems_protocol.ship.run import Run
from tests.plant_sim.rig import battery, generator, line, load, ship_of

KINDS = ("derate", "stick", "fail_start", "meter_gain", "meter_freeze")
BLAMING = {
    "not_following",
    "meter",
    "soc_meter",
    "load_disobeys",
    "breaker",
    "runaway",
    "start_failed",
    "stop_failed",
}
LENGTH_S, SOON_S = 60.0, 10.0
# An event has an effect to see once it has moved a power or a reading this share of the device's rating,
# for this long or until it is named, with SOON_S of the run still to come.
EFFECT, EFFECT_S = 0.05, 2.0


def random_ship(random, dynamics):
    """Two to four sets and up to two batteries on one or two buses. One ship in four has a standby set."""
    scale_mw, buses = 10 ** random.uniform(-0.7, 1), ["fore", "aft"][: random.choice([1, 1, 2])]
    sizes_mw = scale_mw * random.choice([1.0, 1.0, 0.5], random.integers(2, 5))
    total_mw = float(sizes_mw.sum())
    generators = [
        generator(f"gen{at}", mw, bus=buses[at % len(buses)], ramp_mw_s=mw * random.uniform(0.04, 0.2))
        for at, mw in enumerate(sizes_mw.tolist())
    ]
    if random.random() < 0.25:
        keys = {"start_s": random.uniform(4, 10), "initial_online": False, "ramp_mw_s": 0.1 * scale_mw}
        generators.append(generator("standby", scale_mw, bus=buses[0], **keys))
    storage = [
        battery(
            f"pack{at}", mw, mw * random.uniform(100, 900), bus=buses[-1 - at % len(buses)], efficiency=0.96
        )
        | {"initial_soc": random.uniform(0.3, 0.7)}
        for at, mw in enumerate(
            (total_mw * random.uniform(0.15, 0.4, random.choice([0, 1, 1, 2, 2]))).tolist()
        )
    ]
    loads = [
        load("steering", 0.12 * total_mw, 1.0, steps=1, vital=True, bus=buses[0]),
        load("drive", 0.9 * total_mw, 0.6, bus=buses[-1]),
        *(
            load(f"service{at}", total_mw * random.uniform(0.06, 0.15), random.uniform(0.05, 0.5))
            | {"steps": int(random.choice([1, 1, 4])), "bus": str(random.choice(buses))}
            for at in range(random.integers(2, 5))
        ),
    ]
    lines = [line("tie", *buses, 1.5 * total_mw)] if len(buses) > 1 else []
    # A short plan keeps the runs cheap.
    control = {"horizon_steps": 10, "lookahead_s": 60.0}
    return ship_of(generators, loads, storage, lines, dynamics=dynamics, control=control)


def with_frequency(seed, ship):
    """Each set has a droop of 3 to 5%. A battery has one of 1 to 3%, or one time in four has none."""
    random = np.random.default_rng([seed, 1])
    droops = [random.uniform(0.03, 0.05) for _ in ship.generators]
    droops += [random.uniform(0.01, 0.03) if random.random() < 0.75 else None for _ in ship.storage]
    units = tuple(
        unit.model_copy(update={"droop": droop}) for unit, droop in zip(ship.sources, droops, strict=True)
    )
    control = ship.control.model_copy(update={"frequency_hz": 60.0})
    sets = len(ship.generators)
    return ship.model_copy(update={"generators": units[:sets], "storage": units[sets:], "control": control})


def out_of_step(seed, ship):
    """On one ship in three, every device reports once a second at its own phase; or half of them have
    clocks 0.3 s ahead; or half are behind a gateway that repeats each reading for 2 s."""
    if seed % 3:
        return []
    random = np.random.default_rng([seed, 2])
    kind, value, share = [("meter_every", 1.0, 1), ("clock_skew", 0.3, 0.5), ("meter_repeat", 2.0, 0.5)][
        seed // 3 % 3
    ]
    devices = (*ship.sources, *ship.lines, *ship.loads)
    return [Event(0.0, kind, device.id, value) for device in devices if random.random() < share]


def random_mission(random, ship, length_s):
    """The drive wanders between a fifth of its rating and all of it, so that the ship is sometimes short."""
    time_s = np.arange(0, length_s, ship.control.period_s)

    def wander(low, high, every_s):
        knot_s = np.arange(0, length_s + every_s, every_s)
        return np.interp(time_s, knot_s, random.uniform(low, high, len(knot_s)))

    # It starts within what the running sets can carry.
    drive = np.minimum(wander(0.2, 1.0, 15.0), 0.3 + time_s / 20)
    shares = [drive if each.id == "drive" else wander(0.6, 0.9, 20.0) for each in ship.loads]
    return Mission(time_s, np.array(shares).T * [each.rated_mw for each in ship.loads])


def random_events(random, ship):
    targets, events = targets_by_kind(ship), []
    for _ in range(random.integers(1, 3)):
        taken = {"tie", *(event.target for event in events)}
        free = {kind: [name for name in targets[kind] if name not in taken] for kind in KINDS}
        kind = str(random.choice([kind for kind in KINDS if free[kind]]))
        values = {"derate": random.uniform(0, 0.7), "meter_gain": random.choice([-1, 0, 0.5, 0.8, 1.2, 1.5])}
        value = round(float(values[kind]), 2) if kind in values else None
        events.append(Event(float(random.integers(8, 25)), kind, str(random.choice(free[kind])), value))
    return events


@dataclass
class Played:
    run: Run
    # When an alarm first blamed each device.
    named_s: dict[str, float]

    @property
    def blackout_s(self):
        return next((blackout["time_s"] for blackout in self.run.notes["blackouts"]), None)


def play(seed, ship, mission, events, *, report_limits=False, watch=None):
    """The seed also chooses the policy, and whether there is a forecast."""
    events = [*out_of_step(seed, ship), *events] if ship.control.frequency_hz else events
    controller = Controller(ship, "rules" if seed % 4 == 3 else "lookahead")
    options = {"forecast": seed % 2 == 0, "seed": seed, "report_limits": report_limits}
    plant, named_s = make_plant("dynamic", ship, mission, events, **options), {}
    ids = set(targets_by_kind(ship)["restore"])
    while not plant.finished:
        time_s = advance(controller, plant)[0].time_s
        alarms = controller.status()["alarms"]
        for alarm in alarms:
            if alarm["code"] in BLAMING:
                named_s = dict.fromkeys(ids.intersection(re.findall(r"\w+", alarm["text"])), time_s) | named_s
        if watch:
            watch(plant.run(), alarms)
    return Played(plant.run(), named_s)


def effect_from_s(run, event, named_s):
    """When the event first had an effect to see, from the plant's own trace. None if it never did."""
    ship, after = run.ship, run.time_s >= event.time_s
    devices = [*ship.generators, *ship.storage, *ship.loads]
    place = [device.id for device in devices].index(event.target)
    device, hold_s = devices[place], EFFECT_S
    rating_mw = getattr(device, "max_mw", None) or device.rated_mw
    allowed = run.served if run.allowed is None else run.allowed
    mw = np.hstack([run.generator_mw, run.storage_mw, run.demand_mw * run.served])[:, place]
    told_mw = np.hstack([run.told_mw, run.demand_mw * allowed])[:, place]
    last = after.argmax() - 1
    error_mw = {
        "derate": lambda: np.maximum(abs(told_mw) - event.value * rating_mw, 0),
        "stick": lambda: told_mw - (mw if device in ship.loads else told_mw[last]),
        "fail_start": lambda: 0 * mw,
        "meter_gain": lambda: (event.value - 1) * mw,
        "meter_freeze": lambda: mw - mw[last],
    }[event.event]()
    seen = after & (abs(error_mw) > EFFECT * rating_mw)
    late_s = 0.0
    if named_s is not None and seen[(run.time_s >= named_s - 1) & (run.time_s <= named_s)].any():
        # The controller's answer ends the effect.
        seen |= run.time_s >= named_s - 1
    if (
        event.event in ("fail_start", "stick")
        and getattr(device, "start_s", None)
        and not run.online[last, place]
    ):
        # Nothing can be known of a start until its time is up.
        seen, late_s = run.starting[:, place], device.start_s
        hold_s = late_s + 2 * ship.control.period_s
    steps = round(hold_s / ship.control.period_s)
    held = np.convolve(seen & (run.frequency_hz > 0).all(axis=1), np.ones(steps), "valid") == steps
    from_s = max(float(run.time_s[held.argmax()]) + late_s, event.time_s)
    return from_s if held.any() and from_s <= LENGTH_S - SOON_S - 1 else None


@dataclass
class Finding:
    event: Event
    effect_s: float | None
    named_s: float | None

    @property
    def delay_s(self):
        """From the effect to the alarm; infinite if none came."""
        return np.inf if self.named_s is None else max(self.named_s - self.effect_s, 0.0)

    def __str__(self):
        event = self.event
        what = f"{event.event} {event.target}{'' if event.value is None else f' {event.value:g}'}"
        effect = "no effect" if self.effect_s is None else f"effect from {self.effect_s:g} s"
        named = "never named" if self.named_s is None else f"named at {self.named_s:g} s"
        return f"{what} at {event.time_s:g} s ({effect}, {named})"


@dataclass
class Trial:
    seed: int
    findings: list[Finding]
    wrongly_named: list[str]
    blackout_s: float | None
    # Whether the same run, with its limits reported and its meters true, has none.
    avoidable: bool

    @property
    def failed(self):
        late = any(each.effect_s is not None and each.delay_s > SOON_S for each in self.findings)
        return late or bool(self.wrongly_named) or self.blackout_s is not None

    def __str__(self):
        parts = [*map(str, self.findings), *(f"WRONGLY NAMED {name}" for name in self.wrongly_named)]
        if self.blackout_s is not None:
            twin = "none" if self.avoidable else "also"
            parts.append(f"BLACKOUT at {self.blackout_s:.1f} s, {twin} with limits reported and meters true")
        return f"seed {self.seed}: " + "; ".join(parts)


def trial(seed, watch=None, *, ac=True):
    random = np.random.default_rng(seed)
    ship = random_ship(random, {})
    ship = with_frequency(seed, ship) if ac else ship
    mission, events = random_mission(random, ship, LENGTH_S), random_events(random, ship)
    played, avoidable = play(seed, ship, mission, events, watch=watch), False
    if played.blackout_s is not None:
        honest = [event for event in events if not event.event.startswith("meter")]
        avoidable = play(seed, ship, mission, honest, report_limits=True).blackout_s is None
    since_s = {event.target: event.time_s for event in events}
    right = {name: at_s for name, at_s in played.named_s.items() if at_s >= since_s.get(name, np.inf)}
    findings = [
        Finding(event, effect_from_s(played.run, event, right.get(event.target)), right.get(event.target))
        for event in events
    ]
    return Trial(seed, findings, sorted(played.named_s.keys() - right.keys()), played.blackout_s, avoidable)


def healthy(seed, length_s, watch=None, *, ac=True):
    """Up to 2% of noise, two periods of delay, and one message in ten lost."""
    random = np.random.default_rng(seed)
    dynamics = {
        "meter_noise": float(random.choice([0.002, 0.005, 0.01, 0.02])),
        "meter_delay_s": float(random.choice([0.0, 0.5, 1.0])),
        "meter_loss": float(random.choice([0.0, 0.02, 0.1])),
    }
    ship = random_ship(random, dynamics)
    ship = with_frequency(seed, ship) if ac else ship
    return play(seed, ship, random_mission(random, ship, length_s), (), watch=watch)


def delays_s(trials, kind=None):
    """For each event that had an effect to see."""
    findings = [each for trial in trials for each in trial.findings if kind in (None, each.event.event)]
    return np.array([each.delay_s for each in findings if each.effect_s is not None])


def totals(trials):
    lines = []
    for kind in (*KINDS, None):
        events = sum(kind in (None, each.event.event) for trial in trials for each in trial.findings)
        if not len(delay_s := delays_s(trials, kind)):
            lines.append(f"{kind or 'all'}: {events} events, none with an effect to see")
        else:
            lines.append(
                f"{kind or 'all'}: {events} events, {events - len(delay_s)} with no effect to see; "
                f"of the other {len(delay_s)}, {(delay_s <= SOON_S).mean():.1%} named within "
                f"{SOON_S:g} s and {np.isfinite(delay_s).mean():.1%} at all, median {np.median(delay_s):g} s"
            )
    dark = [trial for trial in trials if trial.blackout_s is not None]
    return [
        *lines,
        f"{len(trials)} runs: {sum(bool(trial.wrongly_named) for trial in trials)} named a sound device; "
        f"{len(dark)} blacked out, {sum(trial.avoidable for trial in dark)} of them not with limits reported",
    ]


def _print_step(run, alarms):
    ids = [unit.id for unit in run.ship.generators + run.ship.storage]
    powers = zip(ids, run.told_mw[-1], [*run.generator_mw[-1], *run.storage_mw[-1]], strict=True)
    print(
        f"{run.time_s[-1]:5.1f} s {run.frequency_hz[-1].min():5.2f} Hz",
        *(f"{name} {told_mw:.3f}>{mw:.3f}" for name, told_mw, mw in powers),
        f"demand {run.demand_mw[-1].sum():.3f} served {run.served[-1].round(2)}",
        *(alarm["text"] for alarm in alarms if alarm["code"] in BLAMING),
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--steps", action="store_true")
    parser.add_argument("--dc", action="store_true")
    parser.add_argument("--healthy", type=float, metavar="SECONDS")
    given = parser.parse_args()
    watch, trials = _print_step if given.steps else None, []
    for seed in range(given.first, given.last + 1):
        if given.healthy:
            played = healthy(seed, given.healthy, watch, ac=not given.dc)
            meters = played.run.ship.dynamics.model_dump(
                include={"meter_noise", "meter_delay_s", "meter_loss"}
            )
            print(
                f"seed {seed}: {meters}, named {played.named_s}, blackout at {played.blackout_s}", flush=True
            )
            continue
        trials.append(trial(seed, watch, ac=not given.dc))
        if trials[-1].failed or given.steps:
            print(trials[-1], flush=True)
    if trials:
        print(*totals(trials), sep="\n")


if __name__ == "__main__":
    main()
