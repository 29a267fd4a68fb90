"""Format 2: senders and versions of records, dated terms, and a ledger."""

from peakline_billing._storage.migrations import format_2_office, format_2_readings

revision = "2"
down_revision = "1"


def upgrade() -> None:
    format_2_readings.upgrade()
    format_2_office.upgrade()
