"""A whole copy of the database as it stands at one instant, while others go on writing to it."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from peakline_base._api import PeaklineError
from peakline_billing._storage.database import database_url


def _copy_sqlite(name: str, copy: Path) -> None:
    if not Path(name).is_file():
        raise PeaklineError(f"{name}: no such database; check --db")
    try:
        with (
            closing(sqlite3.connect(name, timeout=60)) as source,
            closing(sqlite3.connect(copy)) as target,
        ):
            source.backup(target)
            target.execute("SELECT count(*) FROM bills")
            (verdict,) = target.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        raise PeaklineError(f"{name}: no copy was made ({verdict}); check --db and the free space")


def _dump_postgres(url: sa.URL, copy: Path) -> None:
    if not (program := shutil.which("pg_dump")):
        raise PeaklineError("a backup of PostgreSQL needs pg_dump; install its client programs")
    # On a command line, other users could read the password.
    secret = {"PGPASSWORD": url.password} if url.password else {}
    address = url._replace(drivername="postgresql", password=None).render_as_string()
    command = [program, "--format=custom", "--no-password", "--file", str(copy), address]
    done = subprocess.run(command, env=os.environ | secret, capture_output=True, text=True)
    if done.returncode:
        raise PeaklineError(f"no copy was made: {done.stderr.strip()}")


def back_up(target: str, path: Path) -> None:
    """The database is not upgraded, so this also serves just before an upgrade."""
    url = database_url(target)
    if os.path.lexists(path):
        raise PeaklineError(
            f"{path}: it is already there; give a new name, so that no copy is lost"
        )
    if not path.parent.is_dir():
        raise PeaklineError(f"{path}: its folder is missing; create it")
    with tempfile.TemporaryDirectory(prefix=".backup-", dir=path.parent) as folder:
        copy = Path(folder, "copy")
        if url.get_backend_name() == "sqlite":
            _copy_sqlite(url.database or "", copy)
        else:
            _dump_postgres(url, copy)
        with copy.open("rb") as file:
            os.fsync(file.fileno())
        copy.chmod(0o600)
        copy.rename(path)  # so a file of that name is always whole
