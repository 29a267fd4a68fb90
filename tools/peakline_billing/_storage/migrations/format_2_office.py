"""Format 2, for the office: terms get dates, hand readings become facts, and money a ledger."""

import json
import tomllib
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from itertools import takewhile
from typing import Any

import sqlalchemy as sa
from alembic import op

from peakline_base._api import Cycle

_Row = dict[str, Any]


def _account(primary_key: bool = False) -> sa.Column[str]:
    return sa.Column(
        "account",
        sa.Text,
        sa.ForeignKey("accounts.account"),
        nullable=False,
        primary_key=primary_key,
    )


def _switch(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false())


def _select(query: str, **values: object) -> list[sa.Row[*tuple[Any, ...]]]:
    return list(op.get_bind().execute(sa.text(query), values))


def upgrade() -> None:
    terms, hand_readings, ledger = _add_tables()
    for number, cycle, service in _select(
        "SELECT account, cycle, service FROM accounts ORDER BY 1"
    ):
        query = "SELECT start_s, end_s, total_cents, body FROM bills WHERE account = :number"
        bills = [
            json.loads(body) | {"start_s": start, "end_s": end, "cents": cents}
            for start, end, cents, body in _select(
                f"{query} ORDER BY start_s, revision", number=number
            )
        ]
        latest = list({bill["start_s"]: bill for bill in bills}.values())
        for table, rows in (
            (terms, _terms(number, cycle, service, latest)),
            (hand_readings, _hand_readings(number, latest)),
            (ledger, _entries(number, bills)),
        ):
            op.bulk_insert(table, [row | {"account": number} for row in rows])
    op.drop_table("payments")
    op.drop_column("accounts", "cycle")
    op.drop_column("accounts", "service")
    tariffs = [tomllib.loads(text) for (text,) in _select("SELECT body FROM tariff_texts")]
    for schedule in {"5", *(t["schedule"] for t in tariffs if t.get("period") == "year")}:
        op.execute(
            sa.text("UPDATE moves SET annual = true WHERE schedule = :id").bindparams(id=schedule)
        )
    _make_the_ledger_permanent()


def _terms(number: str, cycle: str, service: str, bills: list[_Row]) -> Iterator[_Row]:
    """Format 1 kept only the present terms. Each bill tells what they were for its own period."""
    present = {"cycle": cycle, "service": json.loads(service)}
    closings = _select("SELECT max(end_s) FROM placements WHERE account = :number", number=number)
    by_day = {date.min: present}
    for bill in bills:
        start, end = (datetime.fromisoformat(bill[edge]) for edge in ("start", "end"))
        following = (end - timedelta(seconds=1)).date() + timedelta(1)
        closes = list(takewhile(following.__ge__, Cycle.parse(cycle).after(start.date())))
        final = bill is bills[-1] and closings[0][0] == bill["end_s"]
        fits = closes == [end.date()] or (final and closes in ([], [following]))
        by_day[start.date()] = {
            "cycle": cycle if fits else str(end.date()),
            "service": bill["service"],
        }
        by_day[following] = present
    last = None
    for starts, terms in sorted(by_day.items()):
        if terms != last:
            yield {
                "starts": starts,
                "cycle": terms["cycle"],
                "service": json.dumps(terms["service"]),
            }
        last = terms


def _hand_readings(number: str, bills: list[_Row]) -> Iterator[_Row]:
    """Those on its bills, and those in the releases of periods that are not yet billed."""
    readings = {(bill["start_s"], bill["end_s"]): bill["reading"] for bill in bills}
    for start, end, body in _select(
        "SELECT holds.start_s, end_s, body FROM holds JOIN releases "
        "ON releases.account = holds.account AND releases.start_s = holds.start_s "
        "WHERE holds.account = :number ORDER BY id",
        number=number,
    ):
        given = {k: v for k, v in json.loads(body)["reading"].items() if v is not None}
        readings[start, end] = readings.get((start, end), {"kwh": None, "kw": None}) | given
    for (start, end), reading in readings.items():
        if any(figure is not None for figure in reading.values()):
            yield {"start_s": start, "end_s": end, **reading}


def _entries(number: str, bills: list[_Row]) -> list[_Row]:
    entries: list[_Row] = []
    before: dict[int, tuple[date, int]] = {}
    for bill in bills:
        day = date.fromisoformat(
            bill["correction"]["on"] if bill["correction"] else bill["rendered"]
        )
        last_day, last_cents = before.get(bill["start_s"], (day, 0))
        before[bill["start_s"]] = day, _ = max(day, last_day), bill["cents"]
        entries.append(
            {
                "day": day,
                "kind": "correction" if bill["correction"] else "bill",
                "cents": bill["cents"] - last_cents,
                "bill": bill["start_s"],
                "revision": bill["revision"],
                "due": date.fromisoformat(bill["due"] or bill["rendered"]),
                "reference": None,
            }
        )
    # A cancelled payment was overwritten with nothing.
    query = (
        "SELECT start_s, reference, paid, cents FROM payments WHERE account = :number AND cents > 0"
    )
    for start, reference, paid, cents in _select(f"{query} ORDER BY 1, 2", number=number):
        payment = {"day": date.fromisoformat(str(paid)), "kind": "payment", "cents": -cents}
        entries.append(
            payment | {"bill": start, "revision": None, "due": None, "reference": reference}
        )
    return sorted(entries, key=lambda entry: entry["day"])


def _add_tables() -> tuple[sa.Table, sa.Table, sa.Table]:
    op.add_column("accounts", sa.Column("address", sa.Text, nullable=False, server_default=""))
    op.create_index("placements_meter", "placements", ["meter"])
    op.add_column("moves", _switch("annual"))
    op.add_column("moves", _switch("closes"))
    op.add_column("bills", sa.Column("from_s", sa.BigInteger))
    op.add_column("bills", _switch("withdrawn"))
    op.add_column("holds", sa.Column("needs", sa.Text, nullable=False, server_default=""))
    op.create_table(
        "looks",
        _account(primary_key=True),
        sa.Column("start_s", sa.BigInteger, nullable=False),
        sa.Column("doubts", sa.Text, nullable=False),
    )
    op.create_table(
        "settings",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("value", sa.Text, nullable=False),
    )
    op.create_table(
        "decisions",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("at_s", sa.BigInteger, nullable=False),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("subject", "decision", "clerk", "reason")
        ),
    )
    op.create_table(
        "multipliers",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("meter", sa.Text, nullable=False),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in ("start_s", "end_s")),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("weight", "times")),
    )
    terms = op.create_table(
        "terms",
        _account(primary_key=True),
        sa.Column("starts", sa.Date, primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("cycle", "service")),
    )
    hand_readings = op.create_table(
        "hand_readings",
        _account(primary_key=True),
        *(sa.Column(name, sa.BigInteger, primary_key=True) for name in ("start_s", "end_s")),
        *(sa.Column(name, sa.Text) for name in ("kwh", "kw", "register", "multiplier")),
    )
    ledger = op.create_table(
        "ledger",
        sa.Column("id", sa.Integer, primary_key=True),
        _account(),
        sa.Column("day", sa.Date, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("cents", sa.BigInteger, nullable=False),
        sa.Column("bill", sa.BigInteger),
        sa.Column("revision", sa.Integer),
        sa.Column("due", sa.Date),
        sa.Column("reference", sa.Text),
        sa.Column("undoes", sa.Integer),
        sa.Column("note", sa.Text),
    )
    op.create_index("ledger_account", "ledger", ["account", "id"])
    op.create_index("ledger_day", "ledger", ["day"])
    return terms, hand_readings, ledger


def _make_the_ledger_permanent() -> None:
    refusal = "an entry in the ledger never changes"
    refuse = f"BEGIN SELECT RAISE(ABORT, '{refusal}'); END"
    if op.get_bind().dialect.name != "sqlite":
        op.execute(
            "CREATE FUNCTION refuse_ledger_change() RETURNS trigger LANGUAGE plpgsql AS "
            f"$$ BEGIN RAISE EXCEPTION '{refusal}'; END $$"
        )
        refuse = "EXECUTE FUNCTION refuse_ledger_change()"
    for action in ("update", "delete"):
        op.execute(
            f"CREATE TRIGGER ledger_no_{action} BEFORE {action} ON ledger FOR EACH ROW {refuse}"
        )
