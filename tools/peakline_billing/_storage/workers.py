"""Shares a long job of reading among the computer's processors."""

import gc
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import TypeVar

import sqlalchemy as sa

from peakline_base._api import PeaklineError
from peakline_billing._storage.database import Database

_Part = TypeVar("_Part")
_Answer = TypeVar("_Answer")
_PARTS_MIN = 5  # fewer are done before another process has started
_WORKERS_MAX = 4  # the caller cannot store the answers of more
_opened = cache(Database)


def _start(thresholds: tuple[int, int, int]) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    gc.set_threshold(*thresholds)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too
    threading.Thread(target=end_with_parent, daemon=True).start()


def _read(target: str, job: Callable[[sa.Connection, _Part], _Answer], part: _Part) -> _Answer:
    with _opened(target).reading() as connection:
        return job(connection, part)


def read_parts(
    database: Database, job: Callable[[sa.Connection, _Part], _Answer], parts: Sequence[_Part]
) -> Iterator[_Answer]:
    """Each part's answer, in order. It may be worked out before the caller has had the last."""
    workers = min(os.cpu_count() or 1, _WORKERS_MAX)
    if len(parts) < _PARTS_MIN or workers == 1:
        for part in parts:
            with database.reading() as connection:
                answer = job(connection, part)
            yield answer
        return
    fresh = multiprocessing.get_context("spawn")  # a fork would share the connections
    pool = ProcessPoolExecutor(workers, fresh, _start, (gc.get_threshold(),))
    waiting: deque[Future[_Answer]] = deque()
    try:
        for part in parts:
            waiting.append(pool.submit(_read, database.target, job, part))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        yield from (each.result() for each in waiting)
    except BrokenProcessPool:
        raise PeaklineError("a worker was killed; check the free memory, and try again") from None
    finally:
        pool.shutdown(cancel_futures=True)
