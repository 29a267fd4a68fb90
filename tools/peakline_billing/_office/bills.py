"""Rendered bills in the database. A row is written once, and a correction is another row."""

import hashlib
from collections import defaultdict
from datetime import date

import msgspec
import sqlalchemy as sa

from peakline_base._api import PeaklineError, midnight
from peakline_billing._office.accounts import Account
from peakline_billing._office.bill import Bill
from peakline_billing._office.plausibility import Billed
from peakline_billing._rates.catalogue import Version
from peakline_billing._rates.tariff import Tariff, parse_tariff
from peakline_billing._storage import schema
from peakline_billing._storage.database import insert

_B = schema.bills.c
decode_bill = msgspec.json.Decoder(Bill).decode
_decode_billed = msgspec.json.Decoder(Billed).decode


def billed_periods(connection: sa.Connection) -> defaultdict[str, list[tuple[int, int]]]:
    periods = defaultdict(list)
    for account, start, end in connection.execute(sa.select(_B.account, _B.start_s, _B.end_s)):
        periods[account].append((start, end))
    return periods


def revisions(connection: sa.Connection, account: str, start: int) -> list[Bill]:
    query = sa.select(_B.body).filter_by(account=account, start_s=start).order_by(_B.revision)
    return [decode_bill(body) for body in connection.scalars(query)]


def save_bills(connection: sa.Connection, bills: list[tuple[Bill, Version]]) -> list[Bill]:
    """Store each bill with its tariff's text. Returns those that nobody else had stored first."""
    versions = {version for _, version in bills}
    digests = {version: hashlib.sha256(version.text.encode()).hexdigest() for version in versions}
    for version, digest in digests.items():
        row = insert(connection, schema.tariff_texts).values(digest=digest, body=version.text)
        connection.execute(row.on_conflict_do_nothing())
    statement = insert(connection, schema.bills).on_conflict_do_nothing().returning(_B.account)
    saved = []
    for bill, version in bills:
        values = {
            "account": bill.account,
            "start_s": int(bill.start.timestamp()),
            "revision": bill.revision,
            "end_s": int(bill.end.timestamp()),
            "total_cents": int(bill.total * 100),
            "tariff": digests[version],
            "body": msgspec.json.encode(bill).decode(),
        }
        if connection.scalar(statement, values) is not None:
            saved.append(bill)
    return saved


def find_bill(
    connection: sa.Connection, account: Account, day: date | None, revision: int | None = None
) -> tuple[Bill, Tariff]:
    """The bill whose period holds a day, or the latest, with the tariff that priced it."""
    query = (
        sa.select(_B.body, schema.tariff_texts.c.body)
        .join_from(schema.bills, schema.tariff_texts)
        .where(_B.account == account.number)
        .order_by(_B.start_s.desc(), _B.revision.desc())
    )
    if day:
        query = query.where(*holding(schema.bills, account, day))
    if revision is not None:
        latest = connection.scalar(query.with_only_columns(_B.start_s).limit(1))
        query = query.where(_B.start_s == latest, _B.revision == revision)
    row = connection.execute(query.limit(1)).first()
    if row is None:
        which = f" for {day}" * bool(day) + f" with revision {revision}" * (revision is not None)
        raise PeaklineError(
            f"account {account.number} has no bill{which}; see `billing status` for holds"
        )
    return decode_bill(row[0]), parse_tariff(row[1], "the stored tariff")


def holding(table: sa.Table, account: Account, day: date) -> list[sa.ColumnElement[bool]]:
    """Conditions for the account's period that a local day falls in."""
    start = midnight(day, account.zone)
    return [
        table.c.account == account.number,
        table.c.start_s < start + 82800,
        table.c.end_s > start,
    ]


def histories(
    connection: sa.Connection, numbers: list[str], since: int
) -> defaultdict[str, list[Billed]]:
    """By account, the latest revision of each bill that ends after an instant."""
    query = sa.select(_B.account, _B.start_s, _B.body).where(
        _B.account.in_(numbers), _B.end_s > since
    )
    latest = {
        row[:2]: row.body for row in connection.execute(query.order_by(*schema.bills.primary_key))
    }
    found = defaultdict(list)
    for (number, _), body in latest.items():
        found[number].append(_decode_billed(body))
    return found
