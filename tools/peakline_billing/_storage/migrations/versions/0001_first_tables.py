"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

_REFUSAL = "a rendered bill never changes"


def upgrade() -> None:
    op.create_table(
        "accounts",
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("schedule", sa.Text, nullable=False),
        sa.Column("cycle", sa.Text, nullable=False),
        sa.Column("timezone", sa.Text, nullable=False),
        sa.Column("service", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("account"),
    )
    op.create_table(
        "board_entries",
        sa.Column("stream", sa.Integer, nullable=False),
        sa.Column("log", sa.Text, nullable=False),
        sa.Column("sequence", sa.BigInteger, nullable=False),
        sa.Column("time_s", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("stream", "log", "sequence"),
    )
    op.create_index("board_entries_time", "board_entries", ["stream", "log", "time_s"])
    op.create_table(
        "fuel_adjustments",
        sa.Column("starts", sa.Date, nullable=False),
        sa.Column("rate", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("starts"),
    )
    op.create_table(
        "losses",
        sa.Column("stream", sa.Integer, nullable=False),
        sa.Column("log", sa.Text, nullable=False),
        sa.Column("first_sequence", sa.BigInteger, nullable=False),
        sa.Column("last_sequence", sa.BigInteger, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("stream", "log", "first_sequence", "last_sequence"),
    )
    op.create_table(
        "records",
        sa.Column("stream", sa.Integer, nullable=False),
        sa.Column("end_s", sa.BigInteger, nullable=False),
        sa.Column("sequence", sa.BigInteger, nullable=False),
        sa.Column("seconds", sa.Integer, nullable=False),
        sa.Column("pulses", sa.Integer, nullable=False),
        sa.Column("register", sa.BigInteger, nullable=False),
        sa.Column("peak", sa.Integer, nullable=False),
        sa.Column("peak_age_s", sa.Integer, nullable=False),
        sa.Column("wh_numerator", sa.Integer, nullable=False),
        sa.Column("wh_denominator", sa.Integer, nullable=False),
        sa.Column("flags", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("stream", "end_s", "sequence"),
        sqlite_with_rowid=False,
    )
    op.create_index("records_identity", "records", ["stream", "sequence"], unique=True)
    op.create_table(
        "set_aside",
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("received_s", sa.BigInteger, nullable=False),
        sa.Column("topic", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
        sa.Column("stream", sa.Integer, nullable=True),
        sa.Column("end_s", sa.BigInteger, nullable=True),
        sa.PrimaryKeyConstraint("digest"),
    )
    op.create_index("set_aside_record", "set_aside", ["stream", "end_s"])
    op.create_table(
        "streams",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("meter", sa.Text, nullable=False),
        sa.Column("epoch", sa.BigInteger, nullable=False),
        sa.Column("channel", sa.Integer, nullable=False),
        sa.Column("gateway", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("meter", "epoch", "channel", name="streams_identity"),
    )
    op.create_table(
        "tariff_texts",
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("digest"),
    )
    op.create_table(
        "bills",
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("start_s", sa.BigInteger, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("end_s", sa.BigInteger, nullable=False),
        sa.Column("total_cents", sa.BigInteger, nullable=False),
        sa.Column("tariff", sa.Text, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.ForeignKeyConstraint(["account"], ["accounts.account"]),
        sa.ForeignKeyConstraint(["tariff"], ["tariff_texts.digest"]),
        sa.PrimaryKeyConstraint("account", "start_s", "revision"),
    )
    op.create_index("bills_periods", "bills", ["account", "start_s", "end_s"])
    op.create_table(
        "holds",
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("start_s", sa.BigInteger, nullable=False),
        sa.Column("end_s", sa.BigInteger, nullable=False),
        sa.Column("reasons", sa.Text, nullable=False),
        sa.Column("releasable", sa.Boolean, nullable=False),
        sa.ForeignKeyConstraint(["account"], ["accounts.account"]),
        sa.PrimaryKeyConstraint("account", "start_s"),
    )
    op.create_table(
        "moves",
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("starts", sa.Date, nullable=False),
        sa.Column("schedule", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("recorded_s", sa.BigInteger, nullable=False),
        sa.ForeignKeyConstraint(["account"], ["accounts.account"]),
        sa.PrimaryKeyConstraint("account", "starts"),
    )
    op.create_table(
        "payments",
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("start_s", sa.BigInteger, nullable=False),
        sa.Column("reference", sa.Text, nullable=False),
        sa.Column("paid", sa.Date, nullable=False),
        sa.Column("cents", sa.BigInteger, nullable=False),
        sa.ForeignKeyConstraint(["account"], ["accounts.account"]),
        sa.PrimaryKeyConstraint("account", "start_s", "reference"),
    )
    op.create_table(
        "placements",
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("start_s", sa.BigInteger, nullable=False),
        sa.Column("meter", sa.Text, nullable=False),
        sa.Column("end_s", sa.BigInteger, nullable=True),
        sa.ForeignKeyConstraint(["account"], ["accounts.account"]),
        sa.PrimaryKeyConstraint("account", "start_s", "meter"),
    )
    op.create_table(
        "releases",
        sa.Column("id", sa.Integer, nullable=False),
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("start_s", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.ForeignKeyConstraint(["account"], ["accounts.account"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "rechecks",
        sa.Column("account", sa.Text, nullable=False),
        sa.Column("start_s", sa.BigInteger, nullable=False),
        sa.ForeignKeyConstraint(["account"], ["accounts.account"]),
        sa.PrimaryKeyConstraint("account", "start_s"),
    )
    _make_bills_permanent()


def _make_bills_permanent() -> None:
    sqlite = op.get_bind().dialect.name == "sqlite"
    if not sqlite:
        op.execute(
            "CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS "
            f"$$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$"
        )
    refuse = (
        f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
        if sqlite
        else "EXECUTE FUNCTION refuse_change()"
    )
    for table in ("bills", "tariff_texts"):
        for action in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER {table}_no_{action} BEFORE {action} "
                f"ON {table} FOR EACH ROW {refuse}"
            )
