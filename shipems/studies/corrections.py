"""How often a user's policy was corrected or stood in for, in words."""

from collections.abc import Mapping
from typing import Any

from shipems_protocol.bus.messages import is_number
from shipems_protocol.names import printable
from shipems_protocol.ship.run import Run


def broken_limits(notes: Mapping[str, Any]) -> dict[str, str]:
    """For each limit, how often it was broken, and where first. The notes may come from any file or peer."""
    limits, found = notes.get("corrected_limits"), {}
    for limit, count in limits.items() if isinstance(limits, dict) else ():
        if isinstance(count, dict) and is_number(count.get("steps")) and is_number(count.get("first_s")):
            device = f" {printable(str(count['first_id']))}" if count.get("first_id") else ""
            found[printable(str(limit))] = f"{count['steps']:,} (first{device} at {count['first_s']:g} s)"
    return found


def correction_figures(run: Run) -> dict[str, str]:
    """Empty for a built-in policy."""
    figures = {
        name: f"{run.notes[key]:,}"
        for name, key in (("Steps left to rules", "fallback_steps"), ("Steps corrected", "corrected_steps"))
        if is_number(run.notes.get(key))
    }
    return figures | {f"… for {limit}": words for limit, words in broken_limits(run.notes).items()}
