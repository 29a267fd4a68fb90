"""Work that outlasts a request. It is kept in memory: each kind may safely be started again."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from peakline_base._api import PeaklineError

_log = logging.getLogger("peakline.web")
_KEPT = 10


@dataclass
class Job:
    id: str
    kind: str  # names its page
    title: str
    clerk: str
    terms: dict[str, object]  # that it was started with
    file: Path | None = None  # that it writes
    done: int = 0
    total: int = 0
    result: object = None
    problem: str | None = None
    ended: threading.Event = field(default_factory=threading.Event)

    def progress(self, done: int, total: int) -> None:
        self.done, self.total = done, total


def _work(job: Job, task: Callable[[Job], object]) -> None:
    try:
        job.result = task(job)
    except PeaklineError as error:
        job.problem = str(error)
    except Exception:
        _log.exception("%s failed", job.title)
        job.problem = "it failed, and the server's log says why; it is safe to start it again"
    finally:
        job.ended.set()


class Jobs:
    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()

    def start(self, job: Job, task: Callable[[Job], object]) -> Job:
        """Or give the one that was started by the same request. One of a kind runs at a time."""
        with self._lock:
            if job.id in self._jobs:
                return self._jobs[job.id]
            for other in self._jobs.values():
                if other.kind == job.kind and not other.ended.is_set():
                    raise PeaklineError(f"{other.clerk} has started this already: {other.title}")
            ended = [each for each in self._jobs.values() if each.ended.is_set()]
            for old in ended[:-_KEPT]:
                del self._jobs[old.id]
                if old.file:
                    old.file.unlink(missing_ok=True)
            self._jobs[job.id] = job
        threading.Thread(target=_work, args=(job, task), daemon=True).start()
        return job

    def get(self, id: str) -> Job | None:
        return self._jobs.get(id)

    def newest_first(self) -> list[Job]:
        with self._lock:
            return [*self._jobs.values()][::-1]
