"""Gathers what the fit needs. It is done only in a step in which some source stands off its aim."""

from typing import NamedTuple

import numpy as np

from shipems_controller.estimation.fit.evidence import Evidence
from shipems_controller.estimation.meters.measurements import Measurements
from shipems_controller.estimation.sources.governors import Governors
from shipems_controller.estimation.sources.learned_limits import LearnedLimits
from shipems_controller.estimation.sources.tracking import Tracking
from shipems_controller.ship.ship_arrays import ShipArrays
from shipems_controller.ship.topology import Topology
from shipems_protocol.arrays import Flags, Floats

# Standard deviations: of how a source follows its setpoint, and of its meter's zero, in slacks; of its gain.
FOLLOWING, ZERO, GAIN = 0.25, 0.1, 0.008
# Of the losses at each bus, as a share of the ship.
LOSSES = 0.002
# Of a reading that is out of date, as a share of how far the truth may have moved.
STALENESS = 0.7


class Standing(NamedTuple):
    """How the sources stand at one instant."""

    topology: Topology
    now: Measurements
    ordered: Flags
    judged: Flags
    power_mw: Floats
    moved_mw: Floats
    # The most that each could give, and then take.
    room_mw: Floats
    # At each bus.
    balance_mw: Floats
    balance_moved_mw: Floats
    unexplained_mw: Floats
    excused: bool


def evidence_of(
    arrays: ShipArrays,
    tracking: Tracking,
    governors: Governors,
    limits: LearnedLimits,
    standing: Standing,
    false_alarms: Floats,
) -> Evidence:
    topology, now, power_mw = standing.topology, standing.now, standing.power_mw
    low_mw, high_mw = tracking.band_mw()
    limited_s, (least_mw, most_mw) = limits.ages_s(), limits.seen_mw()
    if (sharing := governors.isochronous & standing.ordered & np.isinf(limited_s).all(0)).any():
        # They take equal shares whatever each was told, unless one is being loaded or unloaded.
        island = topology.source_island
        share_mw = topology.total(island, tracking.told_mw[0] * sharing)[island]
        share_mw *= topology.shares(island, arrays.rating_mw * sharing)
        low_mw = np.where(sharing, np.minimum(low_mw, share_mw), low_mw)
        high_mw = np.where(sharing, np.maximum(high_mw, share_mw), high_mw)
    metering = (ZERO * tracking.slack_mw) ** 2 + (GAIN**2 + tracking.noise**2) * power_mw**2
    drawing = (tracking.noise * now.drawn_mw) ** 2
    if now.drift_mw is not None:
        metering += STALENESS**2 * (now.drift_mw[: len(power_mw)] ** 2 + governors.forward_mw**2)
        drawing += (STALENESS * now.drift_mw[len(now.online) :]) ** 2
    at_buses = np.bincount(topology.load_bus, drawing, arrays.bus_count)
    return Evidence(
        group=governors.groups(topology),
        is_set=governors.is_set,
        rating_mw=arrays.rating_mw,
        gain_mw=governors.gain_mw,
        ordered=standing.ordered,
        judged=standing.judged,
        power_mw=power_mw,
        told_low_mw=low_mw,
        told_high_mw=high_mw,
        least_mw=np.maximum(least_mw, -standing.room_mw[1]),
        most_mw=np.minimum(most_mw, standing.room_mw[0]),
        following_mw=FOLLOWING * tracking.slack_mw,
        metering_mw=np.sqrt(metering),
        moved_mw=governors.unbidden_mw(standing.moved_mw, arrays.period_s * (1 if now.heard is None else 2)),
        limited_s=limited_s,
        false_alarms=false_alarms,
        balance_mw=standing.balance_mw,
        balance_moved_mw=standing.balance_moved_mw,
        balance_variance=np.asarray(at_buses + (LOSSES * arrays.total_mw) ** 2, float),
        unexplained_mw=standing.unexplained_mw,
        excused=standing.excused,
    )
