"""python -m bench.fault_campaign"""

import argparse
import json
import os
import signal
import sys
from functools import partial
from pathlib import Path

# As the command line does, and before numpy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import structlog

from bench.fault_campaign.results import FORMAT, failure_lines, run_seed, run_seed_in_one_process, total_lines

STEPS = 5000


def seeds(text):
    first, _, last = text.partition(":")
    return range(int(first), int(last or int(first) + 1))


def saved_results(path, steps):
    """By seed. A line cut short by a kill is run again."""
    lines = path.read_text().splitlines() if path and path.exists() else []
    results = [json.loads(line) for line in lines if line.endswith('"whole": true}')]
    if any((result["format"], result["steps"]) != (FORMAT, steps) for result in results):
        sys.exit(f"{path} holds another version's results, or other --steps; name another file")
    return {result["seed"]: result for result in results}


def main():
    parser = argparse.ArgumentParser(description="The fault campaign. Exits with 1 unless every count is 0.")
    parser.add_argument("--seeds", type=seeds, default="2000:2200", help="N, or FIRST:BEYOND (%(default)s)")
    parser.add_argument("--steps", type=int, default=STEPS, help=f"for each seed (default {STEPS})")
    parser.add_argument("--results", type=Path, help="add to this file, skip its seeds, and total all of it")
    parser.add_argument("--keep", type=Path, help="keep each seed's ship file and logs in this folder")
    parser.add_argument("--sabotage", action="store_true", help="put in faults that the checker must catch")
    parser.add_argument("--one-process", action="store_true", help="only the equipment's faults, exactly")
    options = parser.parse_args()
    if options.steps < 100 or (options.results and (options.sabotage or options.one_process)):
        parser.error("give at least 100 steps, and keep --sabotage and --one-process out of --results")
    # So that no controller outlives the campaign.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    results = saved_results(options.results, options.steps)
    for seed in (seed for seed in options.seeds if seed not in results):
        keep = options.keep and options.keep / str(seed)
        run = run_seed_in_one_process if options.one_process else partial(run_seed, keep=keep)
        results[seed] = result = run(seed, options.steps, sabotage=options.sabotage)
        print(*failure_lines(result), f"seed {seed}: done", sep="\n", flush=True)
        if options.results:
            with options.results.open("a") as file:
                file.write("\n" + json.dumps(result | {"whole": True}))
    print(*total_lines(list(results.values())), sep="\n")
    return any(result["failures"] or result["troubles"] for result in results.values())


sys.exit(main())
