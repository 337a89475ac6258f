"""Prometheus metrics and a health check, served from a thread of their own."""

import socket
import socketserver
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Histogram, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.exposition import choose_encoder
from prometheus_client.registry import Collector

from shipems_controller.service.device_metrics import device_metrics
from shipems_protocol.bus.status import Role, Status
from shipems_protocol.listening import listen

STEP_BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1.0)
HEALTHY_PERIODS = 3
MAX_CLIENTS = 8
CLIENT_TIMEOUT_S = 5.0
PLAIN_TEXT = "text/plain; charset=utf-8"


class Metrics(Collector):
    """The loop only leaves its latest status here. All other work is done when someone asks."""

    def __init__(self, address: str, insecure: bool) -> None:
        listener = listen(address, "--metrics", insecure=insecure)
        self.port: int = listener.getsockname()[1]
        self._status: Status | None = None
        self._commanded_s: float | None = None
        self._fresh_s = time.monotonic()
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self._steps = Histogram(
            "shipems_step_seconds", "Time to make a command.", buckets=STEP_BUCKETS_S, registry=self.registry
        )
        self._server = _Server(listener, self)
        threading.Thread(target=self._server.serve_forever, name="metrics", daemon=True).start()

    def record_step(self, step_ms: float | None) -> None:
        """None for a period that had no telemetry yet to answer."""
        if step_ms is not None:
            self._steps.observe(step_ms / 1000)
        self._commanded_s = time.monotonic()

    def publish(self, status: Status) -> None:
        """Another thread will read `status`, so the caller must not change it afterwards."""
        if not status["stale"]:
            self._fresh_s = time.monotonic()
        self._status = status

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def fault(self) -> str:
        """Why the ship is not under control; empty when it is."""
        status, commanded_s = self._status, self._commanded_s
        if status is None or commanded_s is None:
            return "no command has been sent yet"
        age_s = time.monotonic() - commanded_s
        if age_s > max(1.0, HEALTHY_PERIODS * status["period_s"]):
            return f"no command for {age_s:.1f} s"
        return "telemetry is stale" if status["stale"] else ""

    def collect(self) -> Iterator[Metric]:
        yield _gauge("healthy", "1 while commands go out on fresh telemetry.", not self.fault())
        if self._commanded_s is not None:
            age_s = time.monotonic() - self._commanded_s
            yield _gauge("command_age_seconds", "Time since the last command.", age_s)
        if (status := self._status) is not None:
            yield from _counters(status)
            yield from device_metrics(status)
            # The plant's clock stops with its telemetry, and the ages in the status with it.
            yield from _gauges(status, time.monotonic() - self._fresh_s if status["stale"] else 0.0)


def _counters(status: Status) -> Iterator[Metric]:
    counters = status["counters"]
    for name, meaning, count in (
        ("missed_deadlines", "Steps for which the solver was late.", counters["missed_deadlines"]),
        ("fallbacks", "Commands whose basis was fallback.", counters["fallbacks"]),
        ("solver_restarts", "Times the solver's process was replaced.", counters["solver_restarts"]),
    ):
        yield CounterMetricFamily(f"shipems_{name}", meaning, count)
    if corrections := status.get("corrections"):
        meaning = "Steps in which a user's policy was corrected."
        yield CounterMetricFamily("shipems_corrected_steps", meaning, corrections["corrected_steps"])
    dropped = CounterMetricFamily("shipems_dropped_messages", "Messages refused.", labels=["reason"])
    # One series from the start, so that a dashboard shows 0 rather than no data.
    for reason, count in ({"malformed": 0} | counters["dropped"]).items():
        dropped.add_metric([reason], count)
    yield dropped
    if "changeovers" in status:
        yield CounterMetricFamily(
            "shipems_changeovers", "Changes of active controller.", status["changeovers"]
        )


def _gauges(status: Status, stale_for_s: float) -> Iterator[Metric]:
    devices = [
        device
        for group in (status["generators"], status["storage"], status["loads"], status["lines"])
        for device in group.values()
    ]
    ages_s = [device["age_s"] for device in devices]
    oldest_s = max(float("inf") if age_s is None else age_s for age_s in ages_s)
    yield _gauge("telemetry_age_seconds", "Age of the oldest device's report.", oldest_s + stale_for_s)
    yield _gauge("telemetry_stale", "1 while the telemetry or its clock has stopped.", status["stale"])
    yield _gauge("silent_devices", "Devices not reporting.", sum(device["silent"] for device in devices))
    yield _gauge("fallback", "1 while the basis is fallback.", status["basis"] == "fallback")
    yield _gauge("shed_watts", "Demand that is not served.", status["shed_mw"] * 1e6)
    yield _gauge("imbalance_watts", "Supply less served demand.", status["imbalance_mw"] * 1e6)
    yield _gauge("operability_ratio", "Weighted share of demand served since start.", status["operability"])
    yield _gauge("alarms", "Alarms in force.", len(status["alarms"]))
    role = GaugeMetricFamily("shipems_role", "1 for this controller's role.", labels=["role"])
    for name in get_args(Role):
        role.add_metric([name], status.get("role", "alone") == name)
    yield role
    if "standby" in status:
        yield _gauge("standby_ready", "1 while the pair's standby is ready.", status["standby"] == "ready")
    soc = GaugeMetricFamily("shipems_soc_ratio", "State of charge.", labels=["storage"])
    for name, unit in status["storage"].items():
        if unit["age_s"] is not None:
            soc.add_metric([name], unit["soc"])
    yield soc


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"shipems_{name}", meaning, float(value))


class _Server(socketserver.ThreadingTCPServer):
    """Serves a few clients at once, so that idle connections cannot pile up threads in the daemon."""

    daemon_threads = True

    def __init__(self, listener: socket.socket, metrics: Metrics) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener
        self.metrics = metrics
        self._places = threading.Semaphore(MAX_CLIENTS)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except ConnectionError:
            return  # The client hung up, which is its own affair.
        finally:
            self._places.release()


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        metrics, path = self.server.metrics, self.path.partition("?")[0]
        if path == "/metrics":
            encoder, content_type = choose_encoder(self.headers.get("Accept", ""))
            self._answer(HTTPStatus.OK, encoder(metrics.registry), content_type)
        elif path == "/health":
            fault = metrics.fault()
            code = HTTPStatus.SERVICE_UNAVAILABLE if fault else HTTPStatus.OK
            self._answer(code, f"{fault or 'ok'}\n".encode())
        else:
            self._answer(HTTPStatus.NOT_FOUND, b"try /metrics or /health\n")

    def _answer(self, code: HTTPStatus, body: bytes, content_type: str = PLAIN_TEXT) -> None:
        self.send_response(code)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each scrape would drown the journal."""
