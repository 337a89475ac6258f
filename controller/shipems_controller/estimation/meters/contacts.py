"""An operated line whose contact says that it has opened, though the meters show that it has not."""

import numpy as np

from shipems_controller.estimation.meters.frequency import IDLE
from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.intake.readings import Readings
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_protocol.arrays import Flags, Floats, Integers


def keep_closed(arrays: ShipArrays, readings: Readings, now: Measurements, opened: Flags) -> Flags:
    """Closes in `now`, and returns, those of the lines `opened` that still carry power.

    The balance at each end must bear out the line's meter, which may lag behind a trip or be frozen. Only an
    operated line is doubted: after a trip it is told to stay open, which would really open it.
    """
    lines, alternate = arrays.lines, readings.alternate[arrays.loads.two_fed]
    opened = opened & readings.line_available & [line.close_s is not None for line in arrays.ship.lines]
    line_mw = np.where(opened, readings.open_line_mw, now.line_mw)

    def by_bus(bus: Integers, mw: Floats) -> Floats:
        return np.asarray(np.bincount(bus, mw, arrays.bus_count), float)

    in_mw = by_bus(arrays.source_bus, now.source_mw) + by_bus(lines.to_bus, line_mw)
    out_mw = by_bus(arrays.loads.bus_on(alternate), now.drawn_mw) + by_bus(lines.from_bus, line_mw)
    off_mw = np.abs(in_mw - out_mw)
    least_mw = np.maximum(
        IDLE * np.minimum(lines.max_mw, arrays.total_mw / 2),
        2 * np.maximum(off_mw[lines.from_bus], off_mw[lines.to_bus]),
    )
    closed: Flags = opened & (np.abs(line_mw) > least_mw)
    now.online[arrays.line_part] |= closed
    now.line_mw[closed] = line_mw[closed]
    return closed
