"""A run of steps that share one level of detail."""

import numpy as np

from shipems_controller.model import constraints
from shipems_controller.model.constraints import Before, Terms
from shipems_controller.model.pools import Pools
from shipems_controller.model.program import Block, Program
from shipems_controller.ship.limits import Limits
from shipems_controller.ship.prices import Prices
from shipems_controller.ship.reserves import Reserve
from shipems_controller.ship.setpoint_limits import generator_limits
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.snapshot import Snapshot
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Floats, Integers

# How much worse an imbalance is now than later, when the forecast may yet prove wrong.
PRESENT_IMBALANCE = 10.0


class Stage:
    """Steps of `strides` periods each, then `blocks` spans that do not ramp. Powers are sums over periods."""

    def __init__(
        self,
        program: Program,
        arrays: ShipArrays,
        pools: tuple[Pools, Pools],
        load_bus: Integers,
        strides: Floats,
        blocks: int = 0,
        before: "Stage | None" = None,
        ceiling_account: bool = True,
    ) -> None:
        self.arrays, self.steps, self.slots = arrays, len(strides), len(strides) + blocks
        self.strides = strides
        # In periods: each slot's length, and each step's end, its middle, and that from the last middle.
        self._lengths = np.append(strides, np.ones(blocks))[:, None]
        self._ends = np.cumsum(strides)[:, None] + (before.steps if before else 0)
        self._middles = self._ends - (strides[:, None] - 1) / 2
        self._gaps = np.diff(self._middles, axis=0, prepend=before.steps if before else 0)
        self.generator_pools, self.storage_pools = pools
        self._anchored = before is None
        self.lossy = ceiling_account and bool((arrays.stores.efficiency < 1).any())
        slots, units = self.slots, self.storage_pools.count
        self.served = program.columns(slots, len(load_bus))
        self.generator = program.columns(slots, self.generator_pools.count)
        self.discharge, self.charge = program.columns(slots, units), program.columns(slots, units)
        self.flow = program.columns(slots, len(arrays.lines.ids))
        self.shortfall, self.surplus = (program.columns(slots, arrays.bus_count) for _ in range(2))
        self._add_network(program, load_bus)
        self._add_ramps(program, before)
        self._add_energy(program, before)

    def _add_network(self, program: Program, load_bus: Integers) -> None:
        arrays, storage_bus = self.arrays, self.arrays.stores.bus[self.storage_pools.first]
        self._balance = constraints.balance_buses(
            program,
            self.slots,
            arrays.bus_count,
            (self.generator, arrays.generators.bus[self.generator_pools.first], 1),
            (self.discharge, storage_bus, 1),
            (self.charge, storage_bus, -1),
            (self.served, load_bus, -1),
            (self.flow, arrays.lines.from_bus, -1),
            (self.flow, arrays.lines.to_bus, 1),
            (self.shortfall, np.arange(arrays.bus_count), 1),
            (self.surplus, np.arange(arrays.bus_count), -1),
        )
        self.across, self.looped = constraints.divide_flows(program, arrays, self.flow)

    def _add_ramps(self, program: Program, before: "Stage | None") -> None:
        generators, stores = self.generator_pools, self.storage_pools
        self.generator_power: Terms = [(self.generator, 1)]
        self.storage_power: Terms = [(self.discharge, 1), (self.charge, -1)]
        self.ramped_generators = np.flatnonzero(generators.total(self.arrays.generators.ramped.astype(float)))
        self.ramped_stores = np.flatnonzero(self.arrays.stores.ramped[stores.first])
        # Power is a part that keeps to the ramp, and a part between 0 and `step_mw` that may jump.
        self._jumps: list[tuple[Block, Pools, slice]] = []
        self.ramping: list[Terms] = []
        for power, pools, part in (
            (self.generator_power, generators, self.arrays.generator_part),
            (self.storage_power, stores, self.arrays.storage_part),
        ):
            if self.arrays.step_mw[part].any():
                self._jumps.append((program.columns(self.steps, pools.count), pools, part))
                power = [*power, (self._jumps[-1][0], -1)]
            self.ramping.append(power)
        self.generator_ramp, self.storage_ramp = (
            constraints.limit_ramps(
                program,
                self.ramping[kind],
                self.strides,
                ramped,
                Before(before.ramping[kind], pools.of_unit) if before else None,
            )
            for kind, (pools, ramped) in enumerate(
                ((generators, self.ramped_generators), (stores, self.ramped_stores))
            )
        )

    def _add_energy(self, program: Program, before: "Stage | None") -> None:
        arrays, pools = self.arrays, self.storage_pools
        efficiency = arrays.stores.efficiency[pools.first]
        charged = self.charge, -arrays.period_s * efficiency
        # Energy between the reserve and the room, and how far it strays into either.
        self.energy = self.booked = program.columns(self.slots, pools.count)
        self.crowding = program.columns(self.steps if self.lossy else self.slots, pools.count)
        self.overdraft = program.columns(self.slots, pools.count) if arrays.loads.vital.any() else None
        self.stored: Terms = [(self.energy, 1), *([(self.overdraft, -1.0)] if self.overdraft else [])]
        self.energy_rows = []
        if self.lossy:
            # The ceiling applies to a second account, in which a round trip loses nothing. Otherwise
            # the plan would burn a surplus by charging and discharging.
            self.booked = program.columns(self.steps, pools.count)
            self.bookings: Terms = [(self.booked, 1), (self.crowding, 1)]
            flows = [(self.discharge, arrays.period_s * efficiency), charged]
            earlier = Before(before.bookings, pools.of_unit) if before else None
            self.energy_rows.append(
                constraints.track_energy(program, self.bookings, flows, self.steps, earlier)
            )
        else:
            self.stored.append((self.crowding, 1))
        flows = [(self.discharge, arrays.period_s / efficiency), charged]
        earlier = Before(before.stored, pools.of_unit) if before else None
        self.energy_rows.append(constraints.track_energy(program, self.stored, flows, self.slots, earlier))

    def set_prices(self, prices: Prices, *, last: bool) -> None:
        """Every gain but the loads'. The last stage of a plan earns the final SoC."""
        per_mj, lengths = 1 / self.arrays.period_s, self._lengths
        alpha = self.arrays.stores.alpha[self.storage_pools.first]
        for slack in (self.shortfall, self.surplus):
            slack.upper[:], slack.gain[:] = np.inf, -prices.imbalance
            slack.gain[: int(self._anchored)] *= PRESENT_IMBALANCE
        self.discharge.gain[:] = self.charge.gain[:] = -prices.throughput
        self.energy.gain[:] = prices.holding * alpha * per_mj * lengths
        if last:
            self.energy.gain[-1] += prices.final_soc * alpha * per_mj
        self.crowding.gain[:] = -prices.room * per_mj * lengths[: len(self.crowding.gain)]
        if self.overdraft:
            self.overdraft.gain[:] = -prices.reserve * per_mj * lengths - self.energy.gain
        if self.lossy:
            self.booked.lower[:] = -np.inf
            self.crowding.gain[:] -= self.energy.gain[: self.steps]

    def set_topology(self, topology: Topology, limits: Limits) -> None:
        """The bounds that change only when something trips or is restored, or a limit moves."""
        arrays, generators, stores = self.arrays, self.generator_pools, self.storage_pools
        self._limits = limits
        self._per_period = [
            (self.discharge, stores.total(limits.discharge_mw)),
            (self.charge, stores.total(limits.charge_mw)),
            (self.generator, generators.total(limits.generator_cap_mw)),
        ]
        for block, limit_mw in self._per_period:
            block.upper[:] = limit_mw * self._lengths
        for jump, pools, part in self._jumps:
            jump.upper[:] = pools.total(topology.step_mw[part]) * self.strides[:, None]
        self._step_mw, self._line_mw = topology.step_mw, limits.line_mw
        self.flow.within(self._line_mw * self._lengths)
        self.across.within(np.where(topology.line_online[self.looped], 0, np.inf))
        self._span_mj = arrays.stores.span_mj * topology.storage_online
        self._intake_mj = self._ends * (arrays.period_s * arrays.stores.efficiency * limits.charge_mw)
        self.storage_ramp.within(
            stores.total(arrays.stores.reach_mw * topology.storage_online)[self.ramped_stores] * self._gaps
        )
        # A pool that shares in proportion moves at the pace of its slowest member.
        agility = np.full(generators.count, 3.0)
        movable = topology.movable
        pace = arrays.generators.reach_mw / arrays.generators.max_mw
        np.minimum.at(agility, generators.of_unit[movable], pace[movable])
        self._shared_reach_mw = (agility * generators.total(arrays.generators.max_mw * movable))[
            self.ramped_generators
        ]
        self._full_reach_mw = generators.total(topology.generator_reach_mw)[self.ramped_generators]
        self._reach_ahead_mw = self._middles * topology.generator_reach_mw
        self._set_generator_ramp(self._shared_reach_mw)
        if self._anchored:
            # The first step's ramp is in its bounds.
            self.storage_ramp.lower[0], self.storage_ramp.upper[0] = -np.inf, np.inf

    def _set_generator_ramp(self, reach_mw: Floats) -> None:
        self._reach_mw = reach_mw
        self.generator_ramp.within(reach_mw * self._gaps)
        if self._anchored:
            self.generator_ramp.lower[0], self.generator_ramp.upper[0] = -np.inf, np.inf

    def anchor_steps(self, snapshot: Snapshot) -> None:
        """The part that keeps to the ramp starts where the steps already spent have left it."""
        if (left_mw := snapshot.step_mw) is None:
            return
        arrays, reach_mw = self.arrays, self.arrays.reach_mw
        most_mw = np.maximum(snapshot.source_mw + reach_mw + left_mw[1], snapshot.high_mw) - self._step_mw
        least_mw = np.minimum(
            np.minimum(snapshot.source_mw - reach_mw - left_mw[0], snapshot.low_mw), most_mw
        )
        for rows, units in (
            (self.generator_ramp, self.ramped_generators),
            (self.storage_ramp, self.ramped_stores + arrays.storage_part.start),
        ):
            rows.lower[0], rows.upper[0] = least_mw[units], most_mw[units]

    def set_fixed_load(self, fixed_mw: Floats) -> None:
        """It is taken to last. Call this before `set_block_lengths`."""
        self._balance.fix(fixed_mw * self._lengths)

    def set_block_lengths(self, periods: Floats) -> None:
        if not len(periods):
            return
        lengths = periods[:, None]
        self._balance.lower[self.steps :] *= lengths
        self._balance.upper[self.steps :] *= lengths
        for block, limit_mw in self._per_period:
            np.multiply(lengths, limit_mw, out=block.upper[self.steps :])
        if len(self._line_mw):
            self.flow.upper[self.steps :] = lengths * self._line_mw
            self.flow.lower[self.steps :] = -self.flow.upper[self.steps :]

    def limit_generators(self, snapshot: Snapshot) -> None:
        """Keep each step to what the generators can reach from where they are."""
        power_mw, pools = snapshot.source_mw[self.arrays.generator_part], self.generator_pools
        step_mw = None if snapshot.step_mw is None else snapshot.step_mw[:, self.arrays.generator_part]
        low_mw, high_mw = generator_limits(self._limits, power_mw, self._reach_ahead_mw, step_mw)
        lengths = self._lengths[: self.steps]
        self.generator.lower[: self.steps] = pools.total(low_mw) * lengths
        self.generator.upper[: self.steps] = pools.total(high_mw) * lengths
        # A unit that is on its way back inside its limits must not be slowed by its pool.
        forced = np.count_nonzero((low_mw[:1] > power_mw) | (high_mw[:1] < power_mw))
        reach_mw = self._full_reach_mw if forced else self._shared_reach_mw
        if reach_mw is not self._reach_mw:
            self._set_generator_ramp(reach_mw)

    def limit_energy(self, snapshot: Snapshot, reserve: Reserve) -> None:
        """The SoC limits, as energy above the floor, with the margins just inside them."""
        pools, unit_top_mj = self.storage_pools, np.maximum(self._span_mj, snapshot.stored_mj)
        room_mj = np.minimum(reserve.room_mj, unit_top_mj - reserve.reserve_mj)
        top_mj, room_mj = pools.total(unit_top_mj), pools.total(room_mj)
        if self.lossy:
            self.energy.upper[:] = top_mj
        self.booked.upper[:], self.crowding.upper[:] = top_mj - room_mj, room_mj
        if self.overdraft:
            self.energy.lower[:] = self.overdraft.upper[:] = pools.total(reserve.reserve_mj)
        if pools.count < len(pools.of_unit):
            self._limit_filling(snapshot.stored_mj, unit_top_mj)

    def _limit_filling(self, stored_mj: Floats, top_mj: Floats) -> None:
        """A unit that is full cannot lend its charging power to an emptier twin."""
        pools, rising_mj = self.storage_pools, stored_mj + self._intake_mj
        most_mj = pools.total(np.minimum(rising_mj, top_mj))
        # Where the pool's own limits say as much, a moving bound would only cost iterations.
        pooled_mj = np.minimum(pools.total(rising_mj), pools.total(top_mj))
        tighter = most_mj < pooled_mj - self.arrays.tolerance_mw * self.arrays.period_s
        if np.count_nonzero(tighter):
            booked_mj, crowding_mj = self.booked.upper[: self.steps], self.crowding.upper[: self.steps]
            np.copyto(crowding_mj, np.maximum(most_mj - booked_mj, 0), where=tighter)
            least_mj = self.booked.lower[: self.steps]
            np.minimum(np.maximum(most_mj, least_mj), booked_mj, out=booked_mj, where=tighter)

    def stored_mj(self, values: Floats) -> Floats:
        return np.asarray(sum(sign * block.of(values) for block, sign in self.stored))
