"""A ship file as an ANDES system, on a base of 1 MVA, so that per unit is MW.

Each set is a sixth-order machine (GENROU) with a governor (TGOV1N) and a voltage regulator (SEXS), behind a
cable. Loads draw constant power, and so does a battery, as a negative load.
"""

import andes
import numpy as np

# As shares of an engine's rating: its fuel stop, and the power that turns it with no fuel.
FUEL_STOP, FRICTION = 1.1, 0.1
STEP_S = 1 / 16


def mvar_per_mw(power_factor):
    return np.sqrt(1 / np.square(power_factor) - 1)


def build(ship, demand_mw):
    """In a steady state, with the sets sharing the demand by rating."""
    grid = andes.System(default_config=True, no_output=True)
    grid.config.mva, grid.config.freq = 1, ship.nominal_hz
    for bus in ship.buses:
        grid.add("Bus", idx=bus)
    for line in ship.lines:
        grid.add("Line", idx=line.id, bus1=line.from_bus, bus2=line.to_bus, Sn=line.max_mw, r=5e-4, x=5e-3)
    loading = demand_mw.sum() / sum(unit.max_mw for unit in ship.generators)
    for place, unit in enumerate(ship.generators):
        _add_set(grid, ship, unit, "PV" if place else "Slack", loading)
    for load, mw in zip(ship.loads, demand_mw, strict=True):
        grid.add("PQ", idx=load.id, bus=load.bus, p0=mw, q0=mw * mvar_per_mw(ship.dynamics.power_factor))
    for unit in ship.storage:
        grid.add("PQ", idx=unit.id, bus=unit.bus, p0=0, q0=0)
    # Left alone, ANDES turns loads into impedances once time starts, which would flatter any overload.
    grid.PQ.config.p2p = grid.PQ.config.q2q = 1
    grid.PQ.config.p2z = grid.PQ.config.q2z = 0
    grid.TDS.config.update(tstep=STEP_S, no_tqdm=1, criteria=0, save_every=0)
    grid.setup()
    if not grid.PFlow.run():
        raise RuntimeError("ANDES found no power flow for the first demand")
    grid.TDS.init()
    return grid


def _add_set(grid, ship, unit, role, loading):
    name, rated = unit.id, unit.max_mw / unit.max_mva
    grid.add("Bus", idx=name)
    grid.add("Line", bus1=name, bus2=unit.bus, Sn=unit.max_mva, r=0.002, x=0.03)
    grid.add(role, idx=name, bus=name, v0=1.0, p0=loading * unit.max_mw)
    # Invented, in the range of a small salient-pole machine.
    windings = {
        "xl": 0.1,
        "xd": 2.0,
        "xq": 1.1,
        "xd1": 0.28,
        "xq1": 0.7,
        "xd2": 0.18,
        "xq2": 0.18,
        "ra": 0.002,
    }
    fields = {"Td10": 3.0, "Td20": 0.05, "Tq10": 0.5, "Tq20": 0.08}
    inertia = 2 * ship.dynamics.inertia_s * rated
    grid.add(
        "GENROU",
        idx=name,
        bus=name,
        gen=name,
        Sn=unit.max_mva,
        fn=ship.nominal_hz,
        M=inertia,
        **windings,
        **fields,
    )
    # With T2 = T3, the governor is one lag, as the project's own is.
    lags = {"T1": ship.dynamics.generator_lag_s, "T2": 1.0, "T3": 1.0}
    grid.add("TGOV1N", syn=name, R=unit.droop / rated, VMAX=FUEL_STOP * rated, VMIN=-FRICTION * rated, **lags)
    grid.add("SEXS", syn=name, K=150, TATB=0.3, TB=1.5, TE=0.06, EMIN=0, EMAX=7)
