"""Queues stored entries to be published again. The gateway may be running meanwhile."""

from datetime import date
from pathlib import Path

from peakline_base._api import PeaklineError, span_of_days, time_zone
from peakline_gateway._clock import SystemClock
from peakline_gateway._config import Config
from peakline_gateway._store import database
from peakline_gateway._store.logs import Store
from peakline_gateway._store.outbox import Outbox


def resend(config: Config, first: date, last: date | None, meter: str | None) -> int:
    """Returns how many entries those local days hold."""
    span = span_of_days(first, last, time_zone(config.timezone))
    if not Path(config.database).exists():
        raise PeaklineError(f"{config.database}: there is no database yet; run the gateway first")
    with database.opened(config.database) as connection:
        known = Store(connection, SystemClock("never")).streams.values()
        streams = [stream for stream in known if meter in (None, stream.meter)]
        count = Outbox(connection).resend(streams, *span)
    if not count:
        raise PeaklineError(
            "the database holds nothing for that meter and those days "
            f"(it keeps {config.keep_days} days); see `gateway status` for the meters"
        )
    return count
