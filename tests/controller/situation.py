"""One instant of a small ship, set by hand, for what works from a snapshot."""

from typing import NamedTuple

import numpy as np

from shipems_controller.policies.policy import Policy
from shipems_controller.policies.rules import Rules
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Plan, Snapshot
from shipems_controller.ship.topology import Topology
from tests.controller.rig import Bench


class Witness(Policy):
    """Answers as `rules` does, and keeps each snapshot with its answer."""

    def __init__(self, arrays):
        self.rules, self.seen = Rules(arrays), []

    def plan(self, snapshot):
        self.seen.append((snapshot, self.rules.plan(snapshot)))
        return self.seen[-1][1]


class Situation(NamedTuple):
    arrays: ShipArrays
    topology: Topology
    snapshot: Snapshot

    def but(self, **fields):
        changes = {name: np.array(value, float) for name, value in fields.items()}
        return self._replace(snapshot=self.snapshot._replace(**changes))


def situation(ship, offline=()):
    """Each load asks for its rating and may have it, and each source is at its `initial_mw`."""
    arrays = ShipArrays(ship)
    witness = Witness(arrays)
    Bench(ship, stand_in=witness, **{name: {"online": False} for name in offline}).step()
    snapshot, whole = witness.seen[0][0], np.ones(len(ship.loads))
    topology = Topology(arrays, snapshot.online, np.zeros(len(ship.generators), bool))
    return Situation(arrays, topology, snapshot).but(
        demand_mw=arrays.loads.rated_mw, allowed=whole, ceiling=whole, fixed_mw=np.zeros(len(ship.buses))
    )


def plan_of(source_mw, served):
    return Plan(np.array(source_mw, float), np.array(served, float))
