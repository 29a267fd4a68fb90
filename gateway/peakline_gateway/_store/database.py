"""Opens the gateway's SQLite file: its schema, its version and its lock."""

import fcntl
import os
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from peakline_base._api import PeaklineError

_APPLICATION_ID = 0x504B4757  # "PKGW"
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")
_SPOILT_SCHEMA = ("unsupported file format", "no such column", "no such table", "table ")
_REMEDY = "a running gateway sets a damaged one aside, and refills"
_VERSIONS_EVER = 255  # a higher number is damage
_WRITE_VERSION_AT = 18  # in SQLite's header: 1 or 2

# Step N takes a database from version N to N + 1. A released step never changes.
_MIGRATIONS = (
    """
    CREATE TABLE streams (
        id INTEGER PRIMARY KEY,
        meter TEXT NOT NULL,
        epoch INTEGER NOT NULL,
        channel INTEGER NOT NULL,
        log INTEGER NOT NULL,
        next INTEGER NOT NULL DEFAULT 1,   -- the cursor: everything before it is in entries
        head INTEGER NOT NULL DEFAULT 1,   -- the board's own next number, as last seen
        wiped INTEGER NOT NULL DEFAULT 0,
        UNIQUE (meter, epoch, channel, log)
    );
    CREATE TABLE entries (
        stream INTEGER NOT NULL REFERENCES streams,
        sequence INTEGER NOT NULL,
        state INTEGER NOT NULL,            -- 0 delivered, 1 to send, 2 waiting to be dated
        stored INTEGER NOT NULL,           -- by the gateway's clock
        time INTEGER,                      -- by the board's clock, plus shift
        data BLOB,                         -- as the board gave it
        shift INTEGER,                     -- seconds added to date a record
        lost_through INTEGER,              -- in place of data: the last of a run of lost entries
        lost_reason TEXT,
        PRIMARY KEY (stream, sequence)
    ) WITHOUT ROWID;
    CREATE INDEX undelivered ON entries (state, stream, sequence) WHERE state > 0;
    CREATE TABLE units (
        port TEXT NOT NULL,
        unit INTEGER NOT NULL,
        contact INTEGER NOT NULL,
        inputs BLOB NOT NULL,              -- the input registers at that last contact
        PRIMARY KEY (port, unit)
    );
    CREATE TABLE notices (time INTEGER NOT NULL, meter TEXT NOT NULL, text TEXT NOT NULL);
    """,
    # The other tables may now also hold seals, a second channel and longer inputs.
    """
    CREATE TABLE announced (meter TEXT PRIMARY KEY);  -- it has retained messages on the broker
    INSERT INTO announced SELECT DISTINCT meter FROM streams;
    """,
)


class DamagedError(PeaklineError):
    """The file cannot be used any more."""


def _migrate(connection: sqlite3.Connection, path: str) -> None:
    (owner,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    own = {"streams", "entries", "units", "notices"} <= tables
    if own and (owner != _APPLICATION_ID or not 0 < version <= _VERSIONS_EVER):
        raise DamagedError(f"{path}: its header is damaged; {_REMEDY}")
    if owner != _APPLICATION_ID and tables:
        raise PeaklineError(f"{path}: not a gateway's database; name another file")
    if version > len(_MIGRATIONS):
        raise PeaklineError(f"{path}: written by a later Peakline (format {version}); upgrade")
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA cache_size = -256")  # KB: a backlog is read once, in order
    for number, step in enumerate(_MIGRATIONS[version:], version + 1):
        connection.executescript(
            f"BEGIN; {step} PRAGMA application_id = {_APPLICATION_ID};"
            f"PRAGMA user_version = {number}; COMMIT;"
        )


def _has_spoilt_header(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(100)[_WRITE_VERSION_AT:][:1] > b"\x02"
    return False


@contextmanager
def opened(path: str) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(path, timeout=5)) as connection:
            _migrate(connection, path)
            yield connection
    except (struct.error, UnicodeDecodeError) as error:
        raise DamagedError(f"{path}: a stored entry is damaged ({error}); {_REMEDY}") from None
    except sqlite3.OperationalError as error:
        if str(error).startswith(_SPOILT_SCHEMA) or _has_spoilt_header(path):
            raise DamagedError(f"{path}: {error}; {_REMEDY}") from None
        raise PeaklineError(f"{path}: {error}; check its folder, access and free space") from None
    except sqlite3.DatabaseError as error:
        damaged = getattr(error, "sqlite_errorname", "").startswith(_DAMAGE)
        raise (DamagedError if damaged else PeaklineError)(f"{path}: {error}; {_REMEDY}") from None


def set_aside(path: str) -> str:
    """Rename a damaged database, with its journal, and return its new name."""
    if Path(path).suffix.lower() in (".csv", ".toml", ".txt", ".xlsx", ".pem", ".key", ".crt"):
        raise PeaklineError(f"{path}: not a gateway's database; name another file")
    aside = next(name for n in count(1) if not os.path.lexists(name := f"{path}.damaged-{n}"))
    for suffix in ("", "-wal", "-shm"):
        with suppress(FileNotFoundError):
            os.rename(path + suffix, aside + suffix)
    return aside


@contextmanager
def held(path: str) -> Iterator[None]:
    """Be this database's only gateway. The kernel drops the lock however the process ends."""
    try:
        lock = os.open(f"{Path(path).resolve()}.lock", os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError as error:
        raise PeaklineError(f"{path}: {error.strerror}; check its folder and access") from None
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PeaklineError(f"{path}: another gateway is using it; stop that first") from None
        yield
    finally:
        os.close(lock)
