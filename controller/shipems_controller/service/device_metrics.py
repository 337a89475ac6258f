"""Metrics with a series for each source: told against delivered, limits, and the state of each set."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from shipems_protocol.bus.status import SetState, SourceStatus, Status


def device_metrics(status: Status) -> Iterator[Metric]:
    sources: dict[str, SourceStatus] = {**status["generators"], **status["storage"]}
    families = (
        *_source_metrics(sources),
        *_set_metrics(status),
        _disobeying_loads(status),
        _frequency(status),
    )
    yield from (family for family in families if family.samples)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"shipems_{name}", meaning, labels=labels)


def _source_metrics(sources: dict[str, SourceStatus]) -> tuple[Metric, ...]:
    told = _gauge("source_told_watts", "Its setpoint.", "source")
    delivered = _gauge("source_delivered_watts", "What it is believed to give.", "source")
    most = _gauge("source_max_watts", "The most that it is asked for.", "source")
    least = _gauge("source_min_watts", "The least that it is asked for; negative is charging.", "source")
    limited = _gauge("source_limited", "1 while a limit of this kind is in force.", "source", "kind")
    doubted = _gauge("source_meter_fault", "1 while its meter is not believed.", "source")
    for name, source in sources.items():
        if source["age_s"] is None:
            continue
        told.add_metric([name], source["setpoint_mw"] * 1e6)
        delivered.add_metric([name], source.get("delivered_mw", source["mw"]) * 1e6)
        if "max_mw" in source and "min_mw" in source:
            most.add_metric([name], source["max_mw"] * 1e6)
            least.add_metric([name], source["min_mw"] * 1e6)
        for kind in ("reported", "learned", "manual"):
            limited.add_metric([name, kind], source.get("limit") == kind)
        doubted.add_metric([name], source.get("meter_fault", False))
    return told, delivered, most, least, limited, doubted


def _set_metrics(status: Status) -> tuple[Metric, ...]:
    states = _gauge("generator_state", "1 for the state that a set is in.", "generator", "state")
    running = CounterMetricFamily(
        "shipems_generator_running_seconds", "Time on the bus.", labels=["generator"]
    )
    ahead = _gauge(
        "generator_next_seconds", "Time until its next planned start or stop.", "generator", "order"
    )
    for name, generator in status["generators"].items():
        if "state" in generator:
            for state in get_args(SetState):
                states.add_metric([name, state], generator["state"] == state)
            running.add_metric([name], generator.get("running_h", 0.0) * 3600)
    # Reversed, so that the soonest of each is the one that is kept.
    switches = {(each["generator"], each["run"]): each for each in reversed(status.get("starts_ahead", []))}
    for (name, run), switch in switches.items():
        ahead.add_metric([name, "start" if run else "stop"], switch["in_s"])
    return states, running, ahead


def _disobeying_loads(status: Status) -> Metric:
    """One figure, since a ship may have thousands of loads. The alarm names them."""
    count = sum(load.get("disobeys", False) for load in status["loads"].values())
    return GaugeMetricFamily("shipems_disobeying_loads", "Loads that ignore their shed.", count)


def _frequency(status: Status) -> Metric:
    hertz = _gauge("frequency_hertz", "The frequency of its island, while that is believed.", "bus")
    for island in status["islands"]:
        if (hz := island.get("hz")) is not None:
            for bus in island["buses"]:
                hertz.add_metric([bus], hz)
    return hertz
