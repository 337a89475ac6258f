"""What is known of an episode that has been played, and what its rules are stated in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bench.fault_campaign.capability import Capability

COUNTS = NO_COMMAND, LIMIT, VITAL = "no valid command", "limit broken", "vital load lost"
# Of all the sources' ratings together.
ROUNDING = 1e-5


@dataclass(frozen=True)
class Record:
    """A row for each period. Sources are the generators and then the storage units."""

    # The new command that the plant was given, as a message's fields, or None.
    commands: list[dict | None]
    # Who sent the commands that answered each period.
    senders: list[set[str]]
    source_mw: np.ndarray
    # At the end of the period.
    soc: np.ndarray
    demand_mw: np.ndarray
    served: np.ndarray
    line_mw: np.ndarray
    # The sources, and then the lines.
    online: np.ndarray
    # For each load, whether it was on its second feed.
    alternate: np.ndarray
    # Each order, with the periods in which it may have stood, and those in which it was promised to.
    orders: Sequence[tuple] = ()


class Breach(NamedTuple):
    count: str
    rule: str
    device: str
    periods: np.ndarray


def before(rows):
    """Each period's value in the period before it."""
    return np.concatenate([rows[:1], rows[:-1]])


class Evidence:
    def __init__(self, episode, record):
        self.ship, self.record, self.dynamic = episode.ship, record, episode.dynamic
        self.period_s = self.ship["control"]["period_s"]
        self.steps = len(record.commands)
        self.time_s = self.period_s * np.arange(self.steps)
        self.plant = Capability(episode, record)
        self.slack_mw = ROUNDING * self.plant.total_mw
        self.answered = np.array(
            [
                bool(each) and each["time_s"] == at_s
                for each, at_s in zip(record.commands, self.time_s, strict=True)
            ]
        )
        self.faults = self.plant.faults
        self._told_mw = [self._told("generators", unit) for unit in self.ship["generator"]]
        self._told_mw += [self._told("storage", unit) for unit in self.ship["storage"]]

    def _told(self, group, device):
        """The last command's value in each period; NaN if it had none."""
        values, last = [], np.nan
        for command in self.record.commands:
            values.append(last := command.get(group, {}).get(device["id"], np.nan) if command else last)
        return np.array(values, float)

    def _since_s(self, happened):
        return self.time_s - np.maximum.accumulate(np.where(happened, self.time_s, -np.inf))
