"""The MQTT topics and payloads. docs/mqtt.md explains them, and docs/schemas/ is made from them.

Later releases may add fields and flags, so a reader should pass over those it does not know.
"""

from peakline_base._api import messages as _messages

__all__ = [
    "Alarm",
    "Batch",
    "Event",
    "GatewayStatus",
    "Lacking",
    "Live",
    "MeterStatus",
    "Missing",
    "Period",
    "Receipt",
    "Record",
    "Seal",
    "topic",
]

Alarm = _messages.Alarm
Batch = _messages.Batch
Event = _messages.Event
GatewayStatus = _messages.GatewayStatus
Lacking = _messages.Lacking
Live = _messages.Live
MeterStatus = _messages.MeterStatus
Missing = _messages.Missing
Period = _messages.Period
Receipt = _messages.Receipt
Record = _messages.Record
Seal = _messages.Seal
topic = _messages.topic
