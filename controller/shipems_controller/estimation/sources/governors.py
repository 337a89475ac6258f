"""Where each source's governor should have taken it: aim = setpoint + sag × rating / droop."""

from typing import ClassVar

import numpy as np

from shipems_controller.estimation.fit.evidence import Group
from shipems_controller.estimation.fit.rows import SAG_ERROR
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
        self._droop_gain_mw = np.array(
            [unit.max_mw / unit.droop if unit.droop else 0.0 for unit in ship.sources]
        )
        self.gain_mw: Floats = self._droop_gain_mw
        kinds = [Group.SHORE if unit.kind == "shore" else Group.ENGINES for unit in ship.generators]
        self._group = np.array(kinds + [Group.STORAGE] * len(stores.ids), int)
        self._spinning_mw = arrays.rating_mw * (self._group == Group.ENGINES)
        self.least_mw = np.append(0 * arrays.generators.max_mw, -stores.max_charge_mw)
        self.most_mw = np.append(arrays.generators.max_mw, stores.max_mw)
        self.isochronous = np.zeros(len(self.is_set), bool)
        # Now, and when its last reading came; and how far it has been moved since.
        self.aim_mw, self._aim_then_mw, self.forward_mw = np.zeros((3, len(self.is_set)))
        # Each one's island's sag and its growth in a second; 0 where the frequency is not known.
        self.sag, self._rate, self._known, self._nothing_mw = np.zeros((4, len(self.is_set)))

    def update(self, now: Measurements, told_mw: Floats) -> None:
        """Changes `now` in place: an old reading follows its aim, as far as that has moved since."""
        frequency, sets = self._frequency, self._arrays.generator_part
        if self._readings.isochronous.tobytes() != self.isochronous[sets].tobytes():
            self.isochronous[sets] = self._readings.isochronous
            self.gain_mw = self._droop_gain_mw * ~self.isochronous
        aim_mw = told_mw.copy()
        if self._is_ac:
            states = zip(frequency.sag, frequency.rate, frequency.age_s, strict=True)
            known = np.array(
                [(sag, rate, 1) if age_s < FROZEN_S else (0, 0, 0) for sag, rate, age_s in states], float
            )
            self.sag, self._rate, self._known = known.T.take(self._arrays.source_bus, axis=1)
            aim_mw = np.minimum(np.maximum(aim_mw + self.gain_mw * self.sag, self.least_mw), self.most_mw)
        self.aim_mw = aim_mw
        if now.heard is None:
            self._aim_then_mw, self.forward_mw = aim_mw, self._nothing_mw
            return
        held = ~(now.heard[: len(aim_mw)] | frequency.new) & now.online[: len(aim_mw)] & ~now.silent_sources
        held &= ~np.array(self._readings.manual, bool)
        self._aim_then_mw = np.where(held, self._aim_then_mw, aim_mw)
        moved_mw = aim_mw - self._aim_then_mw
        self.forward_mw = np.minimum(
            np.maximum(aim_mw - now.source_mw, np.minimum(moved_mw, 0)), np.maximum(moved_mw, 0)
        )
        now.source_mw += self.forward_mw

    @property
    def knows_frequency(self) -> Flags:
        return self._known > 0

    def off_line(self, power_mw: Floats, tolerance_mw: Floats) -> Flags | bool:
        """Those that are further from their aims than an error in the frequency would put them."""
        return (
            self._is_ac
            and np.abs(power_mw - self.aim_mw) * self._known > tolerance_mw + SAG_ERROR * self.gain_mw
        )

    def unbidden_mw(self, moved_mw: Floats, span_s: float) -> Floats:
        """The part of each one's move that its governor does not account for."""
        governed_mw = self.gain_mw * self._rate * span_s
        return moved_mw - np.minimum(
            np.maximum(governed_mw, np.minimum(moved_mw, 0)), np.maximum(moved_mw, 0)
        )

    def shaft_mw(self, power_mw: Floats, inertia_s: float) -> Floats:
        """Each one's power as it was read, less what comes from slowing down: 2 H S × the sag's growth."""
        read_mw = power_mw - self.forward_mw
        return read_mw - 2 * inertia_s * self._spinning_mw * self._rate if self._is_ac else read_mw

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
            group[stores][(self._droop_gain_mw[stores] == 0) & ~topology.storage_alone] = Group.NONE
        return group
