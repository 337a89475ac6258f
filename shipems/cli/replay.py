"""`shipems replay`"""

from pathlib import Path
from typing import Annotated

import typer

from shipems.playback.replay import Outcome, replay_recording
from shipems.terminal.progress import counter
from shipems.terminal.terminal_table import print_table
from shipems_controller.policies.catalogue import choose
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import load_ship
from shipems_protocol.names import printable
from shipems_protocol.recording.recording_reader import Recording, open_recordings

MAX_DEVICES = 15


def _print_outcome(recording: Recording, outcome: Outcome) -> None:
    name, files = printable(recording.parts[0].path.name), len(recording.parts)
    more = f" and {files - 1} more" if files > 1 else ""
    print(f"{name}{more}: recorded under {printable(recording.policy)}, replayed under {outcome.policy}")
    for note in outcome.remarks + outcome.caveats:
        print(note)
    if not outcome.differing:
        print(f"All {outcome.decisions:,} decisions are the same.")
        return
    expected = ", as is to be expected" if not outcome.unexplained else ""
    print(f"{outcome.differing:,} of {outcome.decisions:,} decisions differ{expected}.")
    print(f"{outcome.shedding:,} of them differ in what is shed.")
    spans = (
        f"{start:.2f}" if start == end else f"{start:.2f} to {end:.2f}" for start, end in outcome.spans_s
    )
    print(f"First at (s): {', '.join(spans)}\n")
    devices = list(outcome.devices.items())
    rows = [["Command", "Differs", "First (s)", "Most (s)", "Recorded", "Replayed"]]
    for label, device in devices[:MAX_DEVICES]:
        times = [f"{time_s:.2f}" for time_s in (device.first_s, device.time_s)]
        values = [
            f"{value:z.{3 if label.endswith('(kW)') else 6}f}" for value in (device.recorded, device.replayed)
        ]
        rows.append([label, f"{device.decisions:,}", *times, *values])
    print_table(rows)
    if len(devices) > MAX_DEVICES:
        print(f"and {len(devices) - MAX_DEVICES} more")


def replay(
    recording: Annotated[
        list[Path],
        typer.Argument(metavar="RECORDING", help="The folder that --record wrote, or files from it."),
    ],
    ship: Annotated[Path | None, typer.Option(help="Decide with this ship file instead.")] = None,
    policy: Annotated[
        str | None,
        typer.Option(
            help="Decide with this policy instead. Your own, FILE.py:Name, must always be named here."
        ),
    ] = None,
) -> None:
    """Decide again from a recording, and show where the commands differ."""
    other_ship = None if ship is None else load_ship(ship)
    choice = None if policy is None else choose(policy)
    outcomes: list[Outcome] = []
    for each in open_recordings(*recording):
        with counter("Decisions replayed") as count:
            outcome = replay_recording(each, other_ship, choice, count)
        if outcomes:
            print()
        _print_outcome(each, outcome)
        outcomes.append(outcome)
    if not any(outcome.decisions for outcome in outcomes):
        raise InputError(f"{recording[0]}: holds no decision to replay")
    if any(outcome.unexplained for outcome in outcomes):
        raise typer.Exit(1)
