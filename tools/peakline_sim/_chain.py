"""Takes loads through every hop to their bills, on a virtual clock.

    load -> firmware -> pseudo-terminal -> gateway -> MQTT broker -> back end -> bill

Each part is the one that runs in the field. Only the broker is a stand-in, and the clock.
"""

import asyncio
import contextlib
import logging
import socket
import tempfile
import threading
import warnings
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from zoneinfo import ZoneInfo

from peakline_billing._bill import Bill, draw_up, local
from peakline_billing._office.accounts import usual_cycle
from peakline_billing._page import page
from peakline_billing._rates.service import Service
from peakline_billing._rates.tariff import Tariff
from peakline_billing._server import Server
from peakline_billing._storage.database import Database
from peakline_billing._usage import Placement, measure
from peakline_gateway import _database as gateway_database
from peakline_gateway._broker import BrokerSettings
from peakline_gateway._config import BusConfig, Config, MqttConfig
from peakline_gateway._cycles import Cycle, midnight
from peakline_gateway._errors import PeaklineError
from peakline_gateway._gateway import Gateway
from peakline_sim._line import Line
from peakline_sim._loads import Load
from peakline_sim._rack import Rack

_STRIDE_S = 4 * 86400  # 384 records: one batch
_PATIENCE_S = 120

Progress = Callable[[str, int], None]  # what is going on, and the percentage done


@dataclass(frozen=True)
class Customer:
    account: str
    name: str
    tariff: Tariff
    service: Service
    load: Load  # all the customers of one run share its start and end
    wh_per_pulse: Fraction
    fuel_adjustment: Decimal | None = None

    @property
    def cycle(self) -> Cycle:
        return usual_cycle(self.tariff)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextlib.asynccontextmanager
async def _broker() -> AsyncIterator[str]:
    from amqtt.broker import Broker

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    address = f"127.0.0.1:{free_port()}"
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    with warnings.catch_warnings(action="ignore"):
        broker = Broker(
            {"listeners": {"default": {"type": "tcp", "bind": address}}, "plugins": plugins}
        )
        await broker.start()
    try:
        yield f"mqtt://{address}"
    finally:
        await broker.shutdown()


@contextlib.asynccontextmanager
async def _back_end(database: Database, url: str) -> AsyncIterator[None]:
    server = Server(database, BrokerSettings(url=url, protocol="3.1.1"))
    thread = threading.Thread(target=server.run, daemon=True)
    thread.start()
    try:
        async with asyncio.timeout(_PATIENCE_S):
            while not server.subscribed.is_set():
                await asyncio.sleep(0.01)
        yield
    finally:
        server.stopping.set()
        await asyncio.to_thread(thread.join)


async def _collect(gateway: Gateway) -> None:
    await gateway.pollers[0].sweep()
    for unit in gateway.units:
        if not unit.online:
            raise PeaklineError(unit.problem)
    if gateway.disk.problem:
        raise PeaklineError(gateway.disk.problem)


async def _deliver_during(gateway: Gateway, wait: Awaitable[object]) -> None:
    """Deliver while the boards run, when this process has nothing else to do, in full batches."""
    courier = asyncio.create_task(gateway.courier.run())
    try:
        await wait
    finally:
        courier.cancel()


async def _meter(rack: Rack, gateway: Gateway, end: int, progress: Progress) -> None:
    start = rack.time
    await _collect(gateway)  # gives the boards the time and their period dates
    while rack.time < end:
        progress("metering", 100 * (rack.time - start) // (end - start))
        await _deliver_during(gateway, asyncio.to_thread(rack.run, min(_STRIDE_S, end - rack.time)))
        await _collect(gateway)
    for unit in gateway.units:  # a load that stops in mid-period ends with a final reading
        if unit.inputs and unit.inputs.period_start < end:
            await unit.board.close_period(unit.inputs.next_period)
    await _collect(gateway)
    progress("waiting for receipts", 100)
    async with asyncio.timeout(_PATIENCE_S):
        await _deliver_during(gateway, gateway.courier.idle.wait())


async def _carry(
    rack: Rack,
    line: Line,
    database: Database,
    customers: list[Customer],
    zone: ZoneInfo,
    progress: Progress,
) -> None:
    cycles = {unit: str(customer.cycle) for unit, customer in enumerate(customers, 1)}
    async with _broker() as url, _back_end(database, url):
        config = Config(
            id="simulator",
            database=str(rack.folder / "gateway.db"),
            timezone=zone.key,
            mqtt=MqttConfig(url=url, protocol="3.1.1", resend_seconds=10),
            bus=[
                BusConfig(
                    port=line.port,
                    units=[*cycles],
                    baud=115200,
                    timeout_seconds=10,
                    cycles={**cycles},
                )
            ],
        )
        with gateway_database.opened(config.database) as connection:
            gateway = Gateway(config, connection, rack)
            async with gateway.connected():
                try:
                    await _meter(rack, gateway, customers[0].load.end, progress)
                except TimeoutError:
                    raise PeaklineError("the back end confirmed nothing for two minutes") from None


def _bills(database: Database, customer: Customer, meter: str, zone: ZoneInfo) -> Iterator[Bill]:
    first, last = customer.load.start, customer.load.end
    day = local(first, zone).date().replace(day=1)
    day = day.replace(month=1) if customer.cycle.month else day
    for following in customer.cycle.after(day):
        period = midnight(day, zone), midnight(following, zone)
        if period[0] >= last:
            return
        with database.reading() as connection:
            usage = measure(connection, [Placement(meter, first, last)], *period, zone)
        if usage.doubts or not usage.board_periods_agreed:
            doubts = "; ".join(usage.doubts) or "the board closed no period"
            raise PeaklineError(f"the readings from {day} do not check out: {doubts}")
        if first > period[0] or last < period[1]:
            since, until = local(max(first, period[0]), zone), local(min(last, period[1]), zone)
            usage.notes.append(
                f"the load covers only {since:%Y-%m-%d %H:%M} to {until:%Y-%m-%d %H:%M}, "
                "and nothing is prorated"
            )
        yield draw_up(
            customer.account,
            customer.name,
            zone,
            period,
            usage,
            customer.tariff,
            following,
            customer.service,
            customer.fuel_adjustment,
        )
        day = following


def run_chain(
    customers: list[Customer], zone: ZoneInfo, progress: Progress, pages: Path | None = None
) -> list[Bill]:
    """Bills for calendar months or years. With `pages`, each is also written there as HTML."""
    for customer in customers:
        customer.load.check_pulse_rate(customer.wh_per_pulse)
    if pages:
        pages.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="peakline-")))
        rack = stack.enter_context(Rack(folder, customers[0].load.start))
        progress(f"running the firmware on {rack.interpreter.name}", 0)
        meters = [
            rack.add(unit, customer.load, customer.wh_per_pulse, knows_time=False)
            for unit, customer in enumerate(customers, 1)
        ]
        line = stack.enter_context(Line(rack.exchange, folder / "bus"))
        database = stack.enter_context(Database(str(folder / "billing.db"), create=True))
        asyncio.run(_carry(rack, line, database, customers, zone, progress))
        bills = [
            bill
            for customer, meter in zip(customers, meters, strict=True)
            for bill in _bills(database, customer, meter, zone)
        ]
        for bill in bills if pages else []:
            with database.reading() as connection:
                path = Path(pages or "", f"{bill.account}-{bill.start:%Y-%m}.html")
                path.write_text(page(connection, bill), "utf-8")
        return bills
