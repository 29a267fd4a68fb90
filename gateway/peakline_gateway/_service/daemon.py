"""The gateway as a process: its lock, its signals, systemd's watchdog and its listeners."""

import asyncio
import contextlib
import logging
import os
import signal
import socket

import msgspec

from peakline_gateway._bus import relay
from peakline_gateway._clock import Clock
from peakline_gateway._config import Config
from peakline_gateway._service import status
from peakline_gateway._service.gateway import Gateway
from peakline_gateway._store import database

_log = logging.getLogger("peakline.gateway")


def _tell_systemd(state: str) -> None:
    """sd_notify(3): one datagram."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        address = "\0" + address[1:] if address.startswith("@") else address
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            with contextlib.suppress(OSError):
                sender.sendto(state.encode(), address)


async def _serve(gateway: Gateway) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(msgspec.json.encode(status.describe(gateway)))
        writer.close()

    async def describe() -> status.Report:
        return status.describe(gateway)

    with contextlib.ExitStack() as stack:
        server = await asyncio.start_unix_server(answer, status.socket_address(gateway.config))
        stack.callback(server.close)
        for poller in gateway.pollers:
            with contextlib.suppress(OSError):  # another gateway has the port, as its poller says
                stack.callback((await relay.serve(poller.bus)).close)
        if gateway.config.metrics:
            from peakline_gateway._service.metrics import serving

            stack.enter_context(
                serving(
                    gateway.config.metrics.listen,
                    lambda: asyncio.run_coroutine_threadsafe(describe(), loop).result(5),
                )
            )
        work = asyncio.create_task(gateway.run())
        work.add_done_callback(lambda _: stop.set())
        _log.info("gateway %s started, with %d units", gateway.config.id, len(gateway.units))
        if doubt := gateway.clock.doubt():
            _log.warning("the boards' clocks are not being set for now: %s", doubt)
        _tell_systemd("READY=1")
        # Fed from the loop that does the work, so a stuck loop starves it.
        feed_s = int(os.environ.get("WATCHDOG_USEC") or 60_000_000) / 3e6
        while not stop.is_set():
            _tell_systemd("WATCHDOG=1")
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), feed_s)
        _tell_systemd("STOPPING=1")
        work.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await work
    _log.info("gateway %s stopped", gateway.config.id)


def run(config: Config, clock: Clock) -> None:
    with database.held(config.database), database.opened(config.database) as connection:
        asyncio.run(_serve(Gateway(config, connection, clock)))
