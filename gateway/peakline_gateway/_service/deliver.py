"""Publishes entries that did not come over a bus, as the gateway itself would, until confirmed."""

import asyncio
from collections.abc import Mapping

from peakline_base._api import Broker, PeaklineError
from peakline_gateway._clock import SystemClock
from peakline_gateway._config import Config
from peakline_gateway._store import database
from peakline_gateway._store.disk import Disk
from peakline_gateway._store.logs import TO_SEND, Store
from peakline_gateway._store.outbox import Outbox
from peakline_gateway._uplink.publisher import Publisher

_PATIENCE_S = 40  # with nothing confirmed
Logs = Mapping[tuple[int, int, int], Mapping[int, bytes]]  # by epoch, channel and log; by number


async def deliver(config: Config, meter: str, logs: Logs) -> None:
    """The gateway may be running. Its own database is left alone."""
    with database.opened(":memory:") as connection:
        store = Store(connection, SystemClock("never"))
        for identity, entries in logs.items():
            stream = store.stream(meter, *identity)
            for number, entry in sorted(entries.items()):
                if number != stream.next:
                    store.skip_to(stream, number)
                store.add(stream, [entry])
            store.skip_to(stream, stream.next)  # nothing later will date its last records
        name = f"peakline-salvage-{config.id}"
        broker = Broker(config.mqtt, name, lambda: publisher.on_connected())
        publisher = Publisher(config, broker, store, Disk(connection))
        publisher.listen()
        broker.start()
        work, before = asyncio.create_task(publisher.run()), None
        try:
            while left := Outbox(connection).undelivered(store.streams, TO_SEND).total():
                if left == before:
                    cause = broker.problem or publisher.problem or "check that the back end runs"
                    raise PeaklineError(f"{left} entries are not confirmed: {cause}")
                before, idle = left, asyncio.create_task(publisher.idle.wait())
                await asyncio.wait([idle], timeout=_PATIENCE_S)
                idle.cancel()
        finally:
            work.cancel()
            broker.stop()
