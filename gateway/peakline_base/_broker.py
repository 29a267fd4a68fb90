"""A connection to an MQTT broker that keeps coming back: paho with TLS, passwords and back-off."""

import logging
import os
import random
import socket
import ssl
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from msgspec import Meta, Struct
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from peakline_base._errors import PeaklineError
from peakline_base._userfiles import decode, read_bytes

_log = logging.getLogger("peakline.mqtt")
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_URL_FORM = "mqtt://HOST:1883, or mqtts://HOST:8883 for TLS"
_BACK_OFF_MAX_S = 60
_LASTING_S = 3  # a connection that ends sooner counts as a failure
_PACKET_BYTES_MAX = 1 << 28  # MQTT's own limit
_SESSION_S = 30 * 86400
_UNACKNOWLEDGED_MAX = 1000
_IN_FLIGHT = 20  # paho's own limit
_DROPS_THAT_TELL, _DROPS_WITHIN_S = 3, 600


class BrokerSettings(Struct, kw_only=True, forbid_unknown_fields=True):
    url: Annotated[str, Meta(description=f"give {_URL_FORM}")]
    protocol: Annotated[Literal["5", "3.1.1"], Meta(description='give "5" or "3.1.1"')] = "5"
    username: str | None = None
    password_file: str | None = None
    password_env: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    verify: bool = True
    keepalive_seconds: Annotated[int, Meta(ge=5, le=3600)] = 30


class BrokerSettingError(PeaklineError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key, self.problem = key, problem


def _address(url: str) -> tuple[str, int, bool]:
    # No message repeats the URL: a mistaken one may hold a password.
    if "@" in url:
        raise BrokerSettingError(
            "url", "it must not hold a user or password; give a password file or variable"
        )
    try:
        parts = urlsplit(url.strip())
        if parts.hostname and not (parts.path.strip("/") or parts.query):
            parts.hostname.encode("idna")
            return parts.hostname, parts.port or _PORTS[parts.scheme], _PORTS[parts.scheme] != 1883
    except (ValueError, KeyError):
        pass
    raise BrokerSettingError("url", f"not a broker's address; give {_URL_FORM}")


def _password(settings: BrokerSettings) -> str | None:
    if (settings.password_file or settings.password_env) and not settings.username:
        raise BrokerSettingError("username", "a password needs one; add it")
    if settings.password_file and settings.password_env:
        raise BrokerSettingError("password_env", "there is a password file too; keep only one")
    if settings.password_env:
        if settings.password_env not in os.environ:
            raise BrokerSettingError("password_env", "that variable is not set; export it")
        return os.environ[settings.password_env]
    if not settings.password_file:
        return None
    try:
        data = read_bytes(Path(settings.password_file), 1 << 20)
        return decode(data, settings.password_file).rstrip("\n")
    except PeaklineError as error:
        raise BrokerSettingError("password_file", str(error)) from None


def _tls(settings: BrokerSettings, wanted: bool) -> ssl.SSLContext | None:
    if not wanted:
        if settings.ca_file or settings.cert_file or settings.key_file:
            raise BrokerSettingError(
                "url", "certificates are given, but it is not TLS; use mqtts://"
            )
        return None
    if settings.key_file and not settings.cert_file:
        raise BrokerSettingError("cert_file", "a key needs its certificate; add it")
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        key = "cert_file"
        if settings.cert_file:
            # The empty password keeps OpenSSL from asking for one on a terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, "")
    except OSError as error:
        raise BrokerSettingError(key, f"{error.strerror}; give unencrypted PEM files") from None
    if not settings.verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context


def validate(settings: BrokerSettings) -> None:
    _password(settings)
    _tls(settings, _address(settings.url)[2])


class Broker:
    """Callbacks, on `client` and here, run on paho's thread and must not block."""

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        on_connected: Callable[[], object],
        *,
        keep_session: bool = False,
        manual_ack: bool = False,
    ) -> None:
        self._host, self._port, tls = _address(settings.url)
        self._settings, self._client_id, self._manual_ack = settings, client_id, manual_ack
        self._password, self._tls = _password(settings), _tls(settings, tls)
        self._keep_session = keep_session
        self._on_connected = on_connected
        self._failures = 0
        self._connected_at = 0.0
        self._drops: deque[float] = deque(maxlen=_DROPS_THAT_TELL)
        self._will: tuple[str, bytes] | None = None
        self.packet_bytes_max: int = _PACKET_BYTES_MAX
        self._stopping = False
        self.connected = False
        self.breaks = 0  # connections that have ended
        self.crashed = False  # until `renew`
        self.problem = ""
        self.v5 = settings.protocol == "5"
        self.client = self._new_client()

    @property
    def warning(self) -> str:
        """A connection that keeps ending looks well for most of the time."""
        drops = self._drops
        if len(drops) < _DROPS_THAT_TELL or time.monotonic() - drops[0] > _DROPS_WITHIN_S:
            return ""
        return (
            "the broker keeps ending the connection; is another program connecting as "
            f"{self._client_id}? Two gateways must not have one id"
        )

    def set_will(self, topic: str, payload: bytes) -> None:
        self._will = topic, payload
        self.client.will_set(topic, payload, 1, retain=True)

    def renew(self) -> None:
        """Start afresh, forgetting the messages that paho would send again and again."""
        old, self.client = self.client, self._new_client()
        self.client.on_message, self.client.on_publish = old.on_message, old.on_publish
        self.client.on_subscribe = old.on_subscribe
        old.on_connect = old.on_disconnect = old.on_connect_fail = None
        old.on_message = old.on_publish = None
        old.disconnect()
        threading.Thread(target=old.loop_stop, daemon=True).start()  # it may be asleep
        if self._will:
            self.set_will(*self._will)
        self.connected = self.crashed = False
        self._drops.clear()
        self.start()

    def _new_client(self) -> paho.Client:
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if self.v5 else not self._keep_session,
            protocol=paho.MQTTv5 if self.v5 else paho.MQTTv311,
            manual_ack=self._manual_ack,
        )
        if self._settings.username:
            client.username_pw_set(self._settings.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_connect = lambda _c, _u, _flags, reason, offer: self._answered(reason, offer)
        # paho calls this while handling the error, but does not pass it.
        client.on_connect_fail = lambda _c, _u: self._failed(sys.exception())
        client.on_disconnect = lambda _c, _u, _flags, reason, _p: self._dropped(reason)
        network_loop = client.loop_forever

        def guarded(**options: Any) -> None:
            """paho's thread dies of a reply that it cannot parse, and tells no one."""
            try:
                network_loop(**options)
            except Exception as error:
                if client is self.client:
                    self._report(
                        f"sent what the MQTT library cannot read ({error!r}); reconnecting"
                    )
                    self.connected, self.crashed = False, True
                    self.breaks += 1

        client.loop_forever = guarded  # type: ignore[method-assign, assignment]
        return client

    def start(self) -> None:
        keepalive = self._settings.keepalive_seconds
        if self.v5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = _UNACKNOWLEDGED_MAX
            properties.SessionExpiryInterval = _SESSION_S if self._keep_session else 0
            fresh = not self._keep_session
            self.client.connect_async(
                self._host, self._port, keepalive, clean_start=fresh, properties=properties
            )
        else:
            self.client.connect_async(self._host, self._port, keepalive)
        self.client.loop_start()

    def stop(self) -> None:
        self._stopping = True
        self.client.disconnect()
        self.client.loop_stop()

    def _answered(self, reason: ReasonCode, offer: Properties | None) -> None:
        if reason.is_failure:
            remedy = "check the user name, the password and the broker's access list"
            if "protocol" in str(reason).lower():
                remedy = "try protocol 3.1.1"
            if "retain" in str(reason).lower():
                remedy = "allow retained messages"
            self._report(f"refused the connection ({reason}); {remedy}")
            return
        connection = self.client.socket()
        if isinstance(connection, socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.packet_bytes_max = getattr(offer, "MaximumPacketSize", _PACKET_BYTES_MAX)
        # paho ignores this offer, and refuses to have its own limit set once it has connected.
        self.client._max_inflight_messages = min(getattr(offer, "ReceiveMaximum", 99), _IN_FLIGHT)
        self.connected, self.problem, self._connected_at = True, "", time.monotonic()
        _log.info("connected to the broker at %s:%d", self._host, self._port)
        self._on_connected()

    def _failed(self, error: BaseException | None) -> None:
        if isinstance(error, ssl.SSLCertVerificationError):
            self._report(
                f"has a certificate that was refused ({error.verify_message}); "
                "check the CA file, the host name and this computer's clock"
            )
        else:
            self._report(f"cannot be reached ({error}); check that it runs, and the URL")
        self._back_off()

    def _dropped(self, reason: ReasonCode) -> None:
        was_connected, self.connected = self.connected, False
        if self._stopping:
            return
        if was_connected:
            if time.monotonic() - self._connected_at > _LASTING_S:
                self._failures = 0
            self.breaks += 1
            self._drops.append(time.monotonic())
            self._report(f"dropped the connection ({reason}); {self.warning or 'reconnecting'}")
        elif "refused the connection" not in self.problem:
            self._report(
                "closed the connection; check whether it wants TLS, a client certificate "
                "or protocol 3.1.1, and that it allows retained messages"
            )
        self._back_off()

    def _report(self, problem: str) -> None:
        problem = f"the broker at {self._host}:{self._port} {problem}"
        if problem != self.problem:
            _log.warning("%s", problem)
        self.problem = problem

    def _back_off(self) -> None:
        """Jitter keeps a district's gateways from returning in step. paho's own delay has none."""
        delay = min(2 ** min(self._failures, 8), _BACK_OFF_MAX_S) * random.uniform(0.5, 1)
        self._failures += 1
        self.client.reconnect_delay_set(delay, delay)  # type: ignore[arg-type]
