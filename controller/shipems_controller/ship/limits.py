"""What each source and line can carry now. The model, `rules`, the guard and the reserves all read this."""

from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import TOPOLOGIES_KEPT, Topology
from shipems_protocol.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Limits:
    """Ratings, lowered by whatever is known of each device; 0 for one that is out of service.

    Equal limits compare and hash alike, so what follows from them is worked out only when they change.
    """

    generator_min_mw: Floats
    generator_cap_mw: Floats
    discharge_mw: Floats
    charge_mw: Floats
    line_mw: Floats
    generation_mw: float = field(init=False)
    _key: tuple[bytes, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        key = tuple(getattr(self, each.name).tobytes() for each in fields(self) if each.init)
        object.__setattr__(self, "_key", key)
        object.__setattr__(self, "generation_mw", float(self.generator_cap_mw.sum()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Limits) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, self._key


@lru_cache(maxsize=1)
def _unpickle(*key: bytes) -> Limits:
    return Limits(*map(np.frombuffer, key))


def limits_of(
    arrays: ShipArrays, online: Flags, least_mw: Floats | None = None, most_mw: Floats | None = None
) -> Limits:
    """The ratings of what is in service, with each source kept between `least_mw` and `most_mw`."""
    generators, stores = arrays.generator_part, arrays.storage_part
    low_mw = np.concatenate([arrays.generators.min_mw, -arrays.stores.max_charge_mw])
    high_mw = np.concatenate([arrays.generators.cap_mw, arrays.stores.max_mw])
    if least_mw is not None and most_mw is not None:
        high_mw = np.minimum(high_mw, np.maximum(most_mw, 0))
        low_mw = np.minimum(np.maximum(low_mw, least_mw), high_mw)
        # Storage can always stand idle. One that cannot is a fixed power, and no source.
        low_mw[stores] = np.minimum(low_mw[stores], 0)
    return Limits(
        low_mw[generators] * online[generators],
        high_mw[generators] * online[generators],
        high_mw[stores] * online[stores],
        0.0 - low_mw[stores] * online[stores],
        arrays.lines.max_mw * online[arrays.line_part],
    )


@lru_cache(maxsize=TOPOLOGIES_KEPT)
def with_margins(arrays: ShipArrays, topology: Topology, limits: Limits) -> Limits:
    """Storage that holds the bus alone keeps a generator's margin, both ways."""
    if not topology.storage_alone.any():
        return limits
    share = np.where(topology.storage_alone, arrays.control.generator_load_limit, 1.0)
    return replace(limits, discharge_mw=share * limits.discharge_mw, charge_mw=share * limits.charge_mw)
