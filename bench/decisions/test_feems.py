"""Fuel counted, against FEEMS on the same trace. FEEMS interpolates g/kWh, and counts no idle fuel."""

from dataclasses import replace

import numpy as np
import pytest

import shipems
from shipems.examples import example_ship, working_day

mechanical = pytest.importorskip("feems.components_model.component_mechanical", reason="run `make feems`")
types = pytest.importorskip("feems.types_for_feems")

SHIP = example_ship("workboat")


def feems_kg(unit, mw):
    engine = mechanical.Engine(
        type_=types.TypeComponent.AUXILIARY_ENGINE,
        rated_power=1000 * unit.max_mw,
        rated_speed=1500,
        bsfc_curve=np.array(unit.fuel),
    )
    flow = engine.get_engine_run_point_from_power_out_kw(1000 * mw).fuel_flow_rate_kg_per_s
    return float(np.sum(flow.total_fuel_consumption)) * SHIP.control.period_s


@pytest.mark.parametrize("policy", ["lookahead", "rules"])
def test_fuel_agrees_with_feems_while_sets_are_loaded(policy, report):
    run = shipems.simulate(SHIP, working_day(SHIP, seed=7, length_s=3600), policy=policy)
    # Loaded is from the curve's first point up: under it, the two differ by design.
    loaded = run.generator_online & (
        run.generator_mw >= [unit.max_mw * unit.fuel[0][0] for unit in SHIP.generators]
    )
    online = np.hstack([loaded, run.online[:, len(SHIP.generators) :]])
    ours_kg = replace(run, online=online, told_to_run=None).engines.fuel_kg
    gaps = {}
    for place, unit in enumerate(SHIP.generators):
        if loaded[:, place].any():
            gaps[unit.id] = ours_kg[place] / feems_kg(unit, run.generator_mw[loaded[:, place], place]) - 1
    each = ", ".join(f"{name} {gap:+.2%}" for name, gap in gaps.items())
    report(f"{policy}: {ours_kg.sum():.1f} of {run.summary()['fuel_kg']:.1f} kg loaded; over FEEMS {each}")
    assert max(map(abs, gaps.values())) < 0.02
