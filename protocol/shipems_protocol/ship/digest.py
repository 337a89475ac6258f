"""Short digests of a ship's values. Layout, comments and defaults that are spelt out change neither."""

import hashlib
import json
from typing import Any

from pydantic_core import to_json

from shipems_protocol.ship.ship import Ship

# The keys that release 0.2.0 has in each table, in its order. Add none.
_RELEASED_KEYS = {
    "ship": "format name control dynamics generators storage loads lines",
    "control": "period_s horizon_steps generator_load_limit modes min_off_s omega alpha lookahead_s "
    "reserve_s silent_periods min_running start_above start_after_s stop_below stop_after_s",
    "alpha": "battery supercapacitor",
    "dynamics": "frequency_hz inertia_s generator_droop storage_droop generator_lag_s storage_lag_s "
    "command_delay_s blackout_below restart_s overload_above overload_s meter_noise meter_delay_s meter_loss",
    "generators": "id bus max_mw min_mw ramp_mw_s initial_mw kind fuel co2_kg_per_kg start_s start_kg "
    "min_run_s initial_online",
    "storage": "id bus kind max_mw max_charge_mw capacity_mj ramp_mw_s efficiency soc_min soc_max "
    "initial_soc initial_mw",
    "loads": "id bus rated_mw weight steps vital min_off_s column heavy feeds_back unit",
    "lines": "id from_bus to_bus max_mw reactance",
}


def values_digest(ship: Ship) -> str:
    """Of every value that is not a default, whatever the order of the keys."""
    return _digest(json.dumps(_changed(ship), sort_keys=True).encode())


def released_digest(ship: Ship) -> str:
    """What release 0.2.0 computes and compares. It is blind to later keys, and follows a table's order."""
    return _digest(to_json(_as_released(_changed(ship), "ship")))


def _changed(ship: Ship) -> dict[str, Any]:
    return ship.model_dump(mode="json", exclude_defaults=True)


def _as_released(value: Any, table: str) -> Any:
    if isinstance(value, list):
        return [_as_released(device, table) for device in value]
    kept = {}
    for key in _RELEASED_KEYS[table].split():
        if key in value and key not in _RELEASED_KEYS:
            kept[key] = value[key]
        elif key in value and (inner := _as_released(value[key], key)):
            kept[key] = inner
    return kept


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:16]
