"""Prometheus metrics at /metrics, a health check at /health, and the page at /."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from peakline_base._api import PeaklineError
from peakline_gateway._config import host_and_port
from peakline_gateway._service.status import Report, UnitReport

# Prometheus has only floats. These figures are for watching; bills never come from them.
_BY_METER: tuple[tuple[str, str, Callable[[UnitReport], float | str | None]], ...] = (
    ("online", "Whether the board answers", lambda meter: meter.online),
    ("demand_kilowatts", "The last 15 minutes' demand", lambda meter: meter.demand_kw),
    ("period_peak_kilowatts", "The billing period's peak", lambda meter: meter.period_peak_kw),
    ("clock_error_seconds", "How far its clock is ahead", lambda meter: meter.clock_error_s),
    ("backlog_entries", "Entries that the back end lacks", lambda meter: meter.backlog),
    (
        "last_contact_timestamp_seconds",
        "When it last answered",
        lambda meter: meter.last_contact.timestamp() if meter.last_contact else None,
    ),
)


class _Collector:
    def __init__(self, report: Report) -> None:
        self._report = report

    def collect(self) -> Iterator[Metric]:
        report = self._report
        for name, meaning, value in (
            ("healthy", "Whether data can flow", not report.problems),
            ("broker_connected", "Whether the broker is connected", report.broker_connected),
            ("disk_writable", "Whether the database takes writes", report.disk_writable),
            ("backlog_entries", "Entries that the back end lacks", report.backlog),
        ):
            yield GaugeMetricFamily(f"peakline_{name}", meaning, value)
        for name, count in report.counters.items():
            yield CounterMetricFamily(f"peakline_{name}", name.replace("_", " "), count)
        for name, meaning, read in _BY_METER:
            family = GaugeMetricFamily(
                f"peakline_meter_{name}", meaning, labels=("port", "unit", "meter")
            )
            for meter in report.meters:
                if (figure := read(meter)) is not None:
                    family.add_metric(
                        (meter.port, str(meter.unit), meter.meter or ""), float(figure)
                    )
            yield family
        labels = ("port", "unit", "meter", "kind")
        errors = CounterMetricFamily("peakline_meter_errors", "Failed requests", labels=labels)
        for meter in report.meters:
            for kind, count in meter.errors.items():
                errors.add_metric((meter.port, str(meter.unit), meter.meter or "", kind), count)
        yield errors


@contextmanager
def serving(listen: str, describe: Callable[[], Report], page: Callable[[], str]) -> Iterator[None]:
    """Both are called on a server thread, and may raise TimeoutError."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, kind = self.path.partition("?")[0], "text/plain; charset=utf-8"
            try:
                if path == "/metrics":
                    status, kind = 200, CONTENT_TYPE_LATEST
                    body = generate_latest(_Collector(describe()))
                elif path == "/health":
                    problems = describe().problems
                    status, body = 503 if problems else 200, "\n".join(problems or ["ok"]).encode()
                elif path == "/":
                    status, kind, body = 200, "text/html; charset=utf-8", page().encode()
                else:
                    status, body = 404, b"try /, /metrics or /health"
            except TimeoutError:
                status, body = 503, b"the gateway is not responding"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """A line for each scrape would drown the journal."""

    host, port = host_and_port(listen)

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise PeaklineError(
            f"key metrics.listen: cannot listen on {listen} ({error.strerror}); choose another"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
