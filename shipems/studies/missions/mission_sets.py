"""The missions of a comparison, each made or read only when its turn comes."""

import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from shipems.examples.variations import random_faults, vary_mission
from shipems.studies.cases import Case, CaseSource
from shipems_protocol.names import printable


@dataclass(frozen=True)
class MissionSet:
    # Where they come from, in words.
    label: str
    count: int
    # Each one's name, and what makes it. That may raise InputError.
    makers: Callable[[], Iterator[tuple[str, Callable[[], Case]]]]
    # The flags that run one of them alone.
    alone: str


def with_faults(case: Case, count: int) -> Case:
    faults = random_faults(case.ship, case.mission, case.seed, count)
    return replace(case, events=tuple(sorted((*case.events, *faults), key=lambda event: event.time_s)))


def from_file(source: CaseSource, path: Path, faults: int) -> Case:
    """Its name seeds its faults and meters, so that they stay the same whatever else is in the folder."""
    return with_faults(replace(source.read(path), seed=zlib.crc32(bytes(Path(path.name)))), faults)


def seeded(source: CaseSource, own: Path | None, faults: int) -> Callable[[int], Case]:
    """For each seed: a built-in mission, or a variation of the user's own."""
    if own is None:
        return lambda seed: with_faults(replace(source.generate(seed), seed=seed), faults)
    case = source.read(own)
    return lambda seed: with_faults(
        replace(case, mission=vary_mission(case.ship, case.mission, seed), seed=seed), faults
    )


def seeded_set(source: CaseSource, own: Path | None, seeds: range, faults: int) -> MissionSet:
    make = seeded(source, own, faults)
    origin = re.sub(r",( varied by)? seed \d+", "", make(seeds[0]).mission.origin)
    label = f"{origin}, {'varied by ' if own else ''}seeds {seeds[0]} to {seeds[-1]} (invented demand)"

    def makers() -> Iterator[tuple[str, Callable[[], Case]]]:
        return ((f"seed {seed}", partial(make, seed)) for seed in seeds)

    return MissionSet(label + _faults_label(faults), len(seeds), makers, "--seed N in place of --seeds")


def folder_set(source: CaseSource, paths: Sequence[Path], faults: int) -> MissionSet:
    def makers() -> Iterator[tuple[str, Callable[[], Case]]]:
        return ((path.name, partial(from_file, source, path, faults)) for path in paths)

    label = f"those in {printable(str(paths[0].parent))}{_faults_label(faults)}"
    return MissionSet(label, len(paths), makers, "--mission FILE in place of --missions")


def _faults_label(faults: int) -> str:
    return f", with {faults} random trip{'s' * (faults > 1)} in each" if faults else ""
