"""One line of results for each seed, and their totals."""

import copy
import os
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.fault_campaign.checker import Checker
from bench.fault_campaign.episode import Upset, make_episode
from bench.fault_campaign.plant import play_in_one_process
from bench.fault_campaign.play import Player
from bench.fault_campaign.record import COUNTS

FORMAT = 2
KINDS = REPORTED, QUIET, DYNAMIC = "every fault reported", "faults kept quiet", "the dynamic plant"


def run_seed(seed, steps, *, sabotage=False, keep=None):
    """`keep` is a folder for the ship file and the controllers' logs."""
    episode, used_s = make_episode(seed, steps), sum(os.times()[:4])
    told_ship = episode.ship
    if sabotage:
        episode, told_ship = sabotaged(episode)
    with ExitStack() as stack:
        folder = keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        player = stack.enter_context(closing(Player(episode, folder, told_ship)))
        record = player.play()
    return judge(episode, record) | {
        "done": player.done + _counted(episode),
        "troubles": player.troubles,
        "cpu_s": round(sum(os.times()[:4]) - used_s + player.orphans_cpu_s, 1),
    }


def run_seed_in_one_process(seed, steps, *, sabotage=False):
    episode, used_s = make_episode(seed, steps), time.process_time()
    record = play_in_one_process(episode, sabotaged(episode)[1] if sabotage else episode.ship)
    result = judge(replace(episode, upsets=[]), record)
    return result | {"done": _counted(episode), "troubles": [], "cpu_s": time.process_time() - used_s}


def _counted(episode):
    return Counter([*(each.kind for each in episode.mishaps), *["order"] * len(episode.orders)])


def sabotaged(episode):
    """Controllers that underrate the sets, know of no vital load, ramp or step, and are both killed."""
    ship = copy.deepcopy(episode.ship)
    ship["control"]["generator_load_limit"] = 0.2
    for load in ship["load"]:
        load |= {"vital": False, "weight": 0.001 if load["vital"] else load["weight"]}
        load.pop("steps", None)
    for unit in ship["generator"] + ship["storage"]:
        del unit["ramp_mw_s"]
    return replace(episode, upsets=[Upset(len(episode.demand_mw) - 6, 6, "kill", "both")]), ship


def judge(episode, record):
    checker = Checker(episode, record)
    breaches, none = checker.breaches(), np.zeros(checker.steps, bool)
    periods = {
        count: int(np.any([none, *(each.periods for each in breaches if each.count == count)], 0).sum())
        for count in COUNTS
    }
    return {
        "format": FORMAT,
        "seed": episode.seed,
        "steps": checker.steps,
        "kind": DYNAMIC if episode.dynamic else REPORTED if episode.candid else QUIET,
        "periods": periods,
        "held": int((~checker.answered).sum()),
        "vital_short": int(checker.vital_short().sum()),
        "failures": [failure for breach in breaches for failure in _failures(episode, breach)],
    }


def _failures(episode, breach):
    """One for each stretch of periods, with what was wrong with the ship as it began."""
    steps = np.flatnonzero(breach.periods)
    for stretch in np.split(steps, np.flatnonzero(np.diff(steps) > 40) + 1):
        first = int(stretch[0])
        amid = [
            f"{each.kind} {each.device}"
            for each in (*episode.mishaps, *episode.orders)
            if each.start <= first <= each.end + 20
        ]
        amid += [
            f"{each.kind} {each.target}"
            for each in episode.upsets
            if 0 <= first - each.start <= each.steps + 20
        ]
        fields = {"count": breach.count, "rule": breach.rule, "device": breach.device}
        yield fields | {"step": first, "periods": len(stretch), "amid": amid}


def failure_lines(result):
    lead = f"seed {result['seed']}"
    for each in result["failures"]:
        what = ": ".join(filter(None, (each["count"], each["device"], each["rule"])))
        amid = ", ".join(each["amid"]) or "no fault"
        yield f"{lead}, step {each['step']}, {each['periods']} periods: {what} (amid {amid})"
    yield from (f"{lead}: {trouble}" for trouble in result["troubles"])


def total_lines(results):
    done = sum((Counter(result["done"]) for result in results), Counter())
    steps, cpu_s = (sum(result[key] for result in results) for key in ("steps", "cpu_s"))
    yield f"{steps:,} steps on {len(results)} ships, in {cpu_s / 60:.1f} processor-minutes"
    yield ", ".join(f"{kind} {count:,}" for kind, count in sorted(done.items()))
    for kind in KINDS:
        some = [result for result in results if result["kind"] == kind]
        steps, held, short = (sum(result[key] for result in some) for key in ("steps", "held", "vital_short"))
        yield f"With {kind}: {steps:,} steps on {len(some)} ships; {held:,} ran on an older command"
        for count in COUNTS:
            yield f"  {count}: {sum(result['periods'][count] for result in some):,} periods"
            rules, seeds = Counter(), {}
            for result in some:
                for failure in (each for each in result["failures"] if each["count"] == count):
                    rules[failure["rule"]] += failure["periods"]
                    seeds.setdefault(failure["rule"], {})[str(result["seed"])] = None
            yield from (
                f"    {rule}: {n:,} (seeds {', '.join(seeds[rule])})" for rule, n in rules.most_common()
            )
        yield f"  a vital load was shed, with or without need, in {short:,}"
    yield f"Crashes and pairs that did not recover: {sum(len(result['troubles']) for result in results)}"
