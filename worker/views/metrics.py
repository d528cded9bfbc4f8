"""The HTTP endpoint of a worker: /metrics, /healthz and /readyz.

It only reads status snapshots, on threads of its own, so a slow client never holds up the worker.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from socketserver import ThreadingTCPServer
from typing import Final

from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector

from worker.core.status import WorkerStatus
from worker.errors import WorkerError
from worker.views.collector import StatusCollector

# Kafka's default `max.poll.interval.ms`: by then the group has given up on the worker too.
MAX_LOOP_AGE_S: Final = 300


def why_unhealthy(status: WorkerStatus) -> str | None:
    """Only what a restart can mend. A long restore is healthy."""
    age_s = time.monotonic() - status.taken_at
    return f"the main loop has not run for {age_s:.0f} s" if age_s > MAX_LOOP_AGE_S else None


def why_not_ready(status: WorkerStatus) -> str | None:
    """A spare worker with no partitions is ready."""
    if problem := why_unhealthy(status):
        return problem
    if not status.in_group:
        return "not a member of the group"
    restores = (f"partition {n} ({done:.0%})" for n, done in sorted(status.restoring.items()))
    return "restoring " + ", ".join(restores) if status.restoring else None


_PROBES: Final = {"/healthz": why_unhealthy, "/readyz": why_not_ready}


@contextmanager
def serve(listen: str | None, get_status: Callable[[], WorkerStatus]) -> Iterator[int | None]:
    """Answer on `host:port` inside the block, and yield the port. With None, do nothing."""
    if listen is None:
        yield None
        return
    try:
        server = _Server(listen, get_status)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "not a host name"
        raise WorkerError(
            f"cannot serve metrics on {listen}: {cause}. Set metrics.listen to a free address of"
            " this machine; each worker needs its own"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    """The HTTP server, with a thread for each client."""

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, listen: str, get_status: Callable[[], WorkerStatus]) -> None:
        self.get_status = get_status
        registry = CollectorRegistry()
        registry.register(StatusCollector(get_status))
        ProcessCollector(registry=registry)
        host, _, port = listen.rpartition(":")
        if ":" in host:
            self.address_family = socket.AF_INET6
        super().__init__((host.strip("[]"), int(port)), _Handler.factory(registry))


class _Handler(MetricsHandler):
    """The answer to one request: a scrape or a probe."""

    server: _Server
    timeout = 10  # seconds, so that a silent client does not keep its thread

    def handle(self) -> None:
        with suppress(ConnectionError):  # a scraper that gave up is not worth a traceback
            super().handle()

    def do_GET(self) -> None:
        path = self.path.partition("?")[0].rstrip("/")
        if path == "/metrics":
            super().do_GET()
        elif path not in _PROBES:
            self._say(HTTPStatus.NOT_FOUND, "try /metrics, /healthz or /readyz")
        elif problem := _PROBES[path](self.server.get_status()):
            self._say(HTTPStatus.SERVICE_UNAVAILABLE, problem)
        else:
            self._say(HTTPStatus.OK, "ok")

    def _say(self, status: HTTPStatus, line: str) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; charset=utf-8")
        self.end_headers()
        self.wfile.write(f"{line}\n".encode())
