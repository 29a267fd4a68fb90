"""Serves the pages with Waitress."""

import ipaddress
import logging
import socket
from dataclasses import replace
from typing import Self

from waitress.server import create_server

from peakline_base._api import PeaklineError
from peakline_web._app import UPLOAD_BYTES_MAX, make_app
from peakline_web._site import Site

_THREADS = 8


class Server:
    """It has its port from the start, so that a port in use is known before any slow work."""

    def __init__(self, host: str, port: int) -> None:
        self._host, named = host, f"[{host}]" if ":" in host else host
        try:
            family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
            self._socket = socket.create_server(address, family=family)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise PeaklineError(
                f"cannot listen on {named}:{port} ({cause}); check --listen"
            ) from None
        own, port = self._socket.getsockname()[:2]
        self._address = ipaddress.ip_address(own)
        self.is_loopback = self._address.is_loopback
        self.url = f"http://{'localhost' if self._address.is_unspecified else named}:{port}/"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def serve(self, site: Site) -> None:
        """Until it is interrupted."""
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        own = () if self._address.is_unspecified else (self._host,)
        create_server(
            make_app(replace(site, hosts=(*site.hosts, *own))),
            sockets=[self._socket],
            threads=_THREADS,
            ident="Peakline",
            # Up to here the pages word the refusal. Beyond it, nothing more is read.
            max_request_body_size=3 * UPLOAD_BYTES_MAX,
            # A proxy on this computer may say who is asking, and that it was over TLS.
            trusted_proxy="127.0.0.1" if self._address.version == 4 else "::1",
            trusted_proxy_headers={"x-forwarded-for", "x-forwarded-proto"},
        ).run()
