"""Where each source's governor should have taken it: aim = setpoint + sag × rating / droop."""

from typing import ClassVar

import numpy as np

from shipems_controller.estimation.fit.evidence import Group
from shipems_controller.estimation.meters.frequency import FROZEN_S, Frequency
from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.intake.readings import Readings
from shipems_controller.memory import Remembering, Remembers
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats, Integers

# Loadings that differ by less are equal.
ALIKE = 0.01


class Governors(Remembering):
    REMEMBERS: ClassVar[Remembers] = {"aim_then_mw": ("_aim_then_mw", "sources")}

    def __init__(self, arrays: ShipArrays, readings: Readings, frequency: Frequency) -> None:
        self._arrays, self._readings, self._frequency = arrays, readings, frequency
        ship, stores = arrays.ship, arrays.stores
        self._is_ac, self.is_set = (
            ship.control.frequency_hz is not None,
            np.arange(len(arrays.source_ids)) < len(ship.generators),
        )
        self._gain_mw = np.array([unit.max_mw / unit.droop if unit.droop else 0.0 for unit in ship.sources])
        kinds = [Group.SHORE if unit.kind == "shore" else Group.ENGINES for unit in ship.generators]
        self._group = np.array(kinds + [Group.STORAGE] * len(stores.ids), int)
        self._spinning_mw = arrays.rating_mw * (self._group == Group.ENGINES)
        self.least_mw = np.append(0 * arrays.generators.max_mw, -stores.max_charge_mw)
        self.most_mw = np.append(arrays.generators.max_mw, stores.max_mw)
        self.isochronous = np.zeros(len(self.is_set), bool)
        # Now, and when its last reading came; and how far it has been moved since.
        self.aim_mw, self._aim_then_mw, self.forward_mw = np.zeros((3, len(self.is_set)))
        # Each one's island's sag and its growth in a second; 0 where the frequency is not known.
        self.sag, self._rate = np.zeros((2, len(self.is_set)))
        self.knows_frequency = np.zeros(len(self.is_set), bool)

    def update(self, now: Measurements, told_mw: Floats) -> None:
        """Changes `now` in place: an old reading follows its aim, as far as that has moved since."""
        arrays, frequency = self._arrays, self._frequency
        self.isochronous[arrays.generator_part] = self._readings.isochronous
        self.aim_mw = told_mw.copy()
        if self._is_ac:
            sag, rate, age_s = np.array([frequency.sag, frequency.rate, frequency.age_s])[
                :, arrays.source_bus
            ]
            self.knows_frequency = known = age_s < FROZEN_S
            self.sag, self._rate = sag * known, rate * known
            self.aim_mw = np.minimum(
                np.maximum(told_mw + self.gain_mw * self.sag, self.least_mw), self.most_mw
            )
        if now.heard is None:
            self._aim_then_mw, self.forward_mw = self.aim_mw, 0 * told_mw
            return
        held = ~(now.heard[: len(told_mw)] | frequency.new) & now.online[: len(told_mw)] & ~now.silent_sources
        self._aim_then_mw = np.where(held, self._aim_then_mw, self.aim_mw)
        moved_mw = self.aim_mw - self._aim_then_mw
        self.forward_mw = (self.aim_mw - now.source_mw).clip(np.minimum(moved_mw, 0), np.maximum(moved_mw, 0))
        now.source_mw += self.forward_mw

    @property
    def gain_mw(self) -> Floats:
        return np.asarray(self._gain_mw * ~self.isochronous)

    def inertia_mw(self, inertia_s: float) -> Floats:
        """2 H S × the sag's growth: the part of each set's power that comes from slowing down."""
        return 2 * inertia_s * self._spinning_mw * self._rate

    def shared_mw(self, topology: Topology, power_mw: Floats, told_mw: Floats, free: Flags) -> Floats:
        """Isochronous sets at equal shares of their sum, so that one which strays is not followed.

        One that was told less than the others is being loaded or unloaded, and is left where it is.
        """
        island, loading = topology.source_island, told_mw / self._arrays.rating_mw * (free & self.isochronous)
        sharing = free & self.isochronous & (loading > topology.largest(island, loading)[island] - ALIKE)
        shares = topology.shares(island, self._arrays.rating_mw * sharing)
        return np.where(sharing, topology.total(island, power_mw * sharing)[island] * shares, power_mw)

    def groups(self, topology: Topology) -> Integers:
        """On an AC ship, storage with no droop only follows its setpoint, unless it holds the bus."""
        group = np.where(self.isochronous, Group.ISOCHRONOUS, self._group)
        if self._is_ac:
            stores = self._arrays.storage_part
            group[stores][(self._gain_mw[stores] == 0) & ~topology.storage_alone] = Group.NONE
        return group
