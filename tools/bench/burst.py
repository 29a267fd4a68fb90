"""A quarter hour's records from a whole district, sent at once."""

import socket
import struct
import time

import msgspec

from bench import district_database as district
from bench.servers import PEAKLINE, Mosquitto, Process, until
from peakline_base import _entries as entries
from peakline_gateway import messages
from peakline_meter._layout import pack_record

TURNS = 3


def _packet(kind: int, body: bytes) -> bytes:
    """MQTT 3.1.1. A client library would take a core, which real gateways do not share with us."""
    size, length = len(body), b""
    while size > 127:
        size, length = size >> 7, length + bytes([size & 127 | 128])
    return bytes([kind]) + length + bytes([size]) + body


def _text(text: str) -> bytes:
    return struct.pack(">H", len(text)) + text.encode()


def _publications(accounts: int, number: int) -> bytes:
    pulses, count = district.pulses_and_count(number)
    data = pack_record((1, 1), district.EDGES[0] + 900 * number, count, pulses, 300, 0, 900, 0)
    packets, record = [], entries.record(number, data)
    for place, account in enumerate(district.arrival(accounts), 1):
        meter = district.serial(account)
        batch = messages.Batch(
            meter=meter,
            epoch=1,
            channel=0,
            log="records",
            first=number,
            last=number,
            records=[record],
        )
        topic = messages.topic(district.gateway(account), "meters", meter, "records")
        packets.append(
            _packet(0x32, _text(topic) + struct.pack(">H", place) + msgspec.json.encode(batch))
        )
    return b"".join(packets)


def burst_seconds(url: str, accounts: int) -> list[float]:
    """From the first publish to the last receipt. The first turn meets a new worker."""
    broker, times = Mosquitto(), []
    broker.configure("allow_anonymous true\nmax_queued_messages 100000")
    serve = [*PEAKLINE, "billing", "serve", "--db", url, "--mqtt", broker.url]
    with broker, Process(serve) as worker:
        until(lambda: "waiting for readings" in worker.output())
        for number in range(district.NEWEST + 1, district.NEWEST + 1 + TURNS):
            listen = f"mosquitto_sub -h 127.0.0.1 -p {broker.port} -q 1 -C {accounts}".split()
            with (
                Process([*listen, "-F", "%l", "-t", messages.topic("+", "receipts")]) as receipts,
                socket.create_connection(("127.0.0.1", broker.port)) as link,
            ):
                link.sendall(_packet(0x10, _text("MQTT") + bytes([4, 2, 0, 0]) + _text("bench")))
                sent = _publications(accounts, number)
                time.sleep(1)  # for the listener to subscribe
                began = time.perf_counter()
                link.sendall(sent)
                if receipts.popen.wait(120):
                    raise RuntimeError(receipts.output()[-500:])
                times.append(time.perf_counter() - began)
            stored = "SELECT count(*) FROM records WHERE sequence = %s AND stream = ANY(%s)"
            if district.sql(url, stored, number, list(range(accounts))) != [(accounts,)]:
                raise RuntimeError("records were confirmed and not stored")
    return times
