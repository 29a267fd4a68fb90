"""Tries the broker as the gateway would use it, and the way back from the back end."""

import queue
import time
from collections.abc import Iterator
from typing import Literal

from paho.mqtt.reasoncodes import ReasonCode

from peakline_base._api import Broker, messages
from peakline_gateway._config import Config

_BROKER_WAIT_S = 8
_BACK_END_WAIT_S = 3
_NO_SUBSCRIBERS = 0x10
_Finding = tuple[Literal["ok", "warning", "failed"], str]


def check_broker(config: Config) -> Iterator[_Finding]:
    """The back end answers an empty message on `meters/check`, on both of the gateway's topics."""
    acknowledged: queue.SimpleQueue[ReasonCode] = queue.SimpleQueue()
    answered: queue.SimpleQueue[str] = queue.SimpleQueue()
    wanted = [messages.topic(config.id, name) for name in ("receipts", "lacking")]
    probe, was_connected = messages.topic(config.id, "meters", "check"), []

    def on_connected() -> None:
        was_connected.append(True)
        broker.client.subscribe([(topic, 1) for topic in wanted])
        broker.client.publish(probe, b"", 1, retain=True)  # being empty, it leaves nothing

    # Its own client id, or it would throw a running gateway off the broker.
    broker = Broker(config.mqtt, f"peakline-check-{config.id}", on_connected)
    broker.client.on_publish = lambda _c, _d, _id, reason, _p: acknowledged.put(reason)
    broker.client.on_message = lambda _c, _d, message: answered.put(message.topic)
    broker.start()
    try:
        deadline = time.monotonic() + _BROKER_WAIT_S
        while acknowledged.empty() and not broker.problem and time.monotonic() < deadline:
            time.sleep(0.02)
        if acknowledged.empty() and was_connected and broker.problem:
            yield "failed", "the broker drops a client that publishes; allow retained messages"
        elif acknowledged.empty():
            yield "failed", broker.problem or "the broker does not answer; check the URL"
        elif (reason := acknowledged.get()).is_failure:
            allow = messages.topic(config.id, "meters", "#")
            yield "failed", f"the broker denies publishing; allow {allow} in its access list"
        else:
            yield "ok", f"broker {config.mqtt.url}"
            if config.mqtt.receipts:
                heard = broker.v5 and reason.value != _NO_SUBSCRIBERS
                yield _way_back(wanted, answered, heard or not broker.v5, heard)
    finally:
        broker.stop()


def _way_back(
    wanted: list[str], answered: "queue.SimpleQueue[str]", may_be_heard: bool, heard: bool
) -> _Finding:
    left, deadline = list(wanted), time.monotonic() + _BACK_END_WAIT_S * may_be_heard
    while left and time.monotonic() < deadline:
        time.sleep(0.02)
        while not answered.empty():
            topic = answered.get()
            left = [each for each in left if each != topic]
    if not left:
        return "ok", "the back end's receipts arrive"
    if wanted[0] not in left:
        return "warning", f"the back end cannot ask for what it lacks; allow reading {left[0]}"
    if heard or len(left) == 1:
        return "failed", f"no receipt came; allow reading {wanted[0]}, and check the back end"
    return "warning", "no back end answered, so it is not known whether receipts get through"
