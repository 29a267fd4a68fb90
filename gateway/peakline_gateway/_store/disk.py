"""Whether the database takes writes. While it does not, nothing moves, so nothing is lost."""

import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager

_log = logging.getLogger("peakline.gateway")
_RETRY_S = 2


class Disk:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        self._retry_at = 0.0
        self.problem = ""

    def ready(self) -> bool:
        return time.monotonic() >= self._retry_at

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Run a block that may write. If the write fails, the rest of the block is skipped."""
        changes = self._db.total_changes
        try:
            yield
        except sqlite3.OperationalError as error:
            self._db.rollback()
            self._retry_at = time.monotonic() + _RETRY_S
            if not self.problem:
                self.problem = (
                    f"the database cannot be written ({error}), so copying has stopped; "
                    "free some disk space. The boards keep their logs meanwhile"
                )
                _log.error("%s", self.problem)
        else:
            if self.problem and self._db.total_changes > changes:
                self.problem = ""
                _log.info("the database takes writes again")
