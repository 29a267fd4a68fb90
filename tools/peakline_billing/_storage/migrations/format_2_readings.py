"""Format 2, for the readings: each record's sender, its other versions, and seals."""

import hashlib
import json
from datetime import datetime
from fractions import Fraction
from typing import Any

import sqlalchemy as sa
from alembic import op

_FIGURES = "seconds pulses register peak peak_age_s wh_numerator wh_denominator flags".split()
_FLAGS = (
    "partial outage restart clock_set time_unknown overflow input_fault test cold_load no_weight "
    "dated unrecognised"
).split()


def upgrade() -> None:
    _add_senders()
    _add_other_records()
    _give_board_entries_a_sender()
    _add_seals()
    op.create_table(
        "whole_logs",
        sa.Column("stream", sa.Integer, primary_key=True),
        sa.Column("log", sa.Text, primary_key=True),
        sa.Column("through", sa.BigInteger, nullable=False),
    )


def _add_senders() -> None:
    """A meter's gateway is that of its newest record. What the others sent stays believed."""
    op.create_table(
        "senders",
        sa.Column("id", sa.Integer, primary_key=True),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("meter", "gateway", "standing")),
        sa.Column("named", sa.Boolean, nullable=False),
        sa.UniqueConstraint("meter", "gateway", name="senders_identity"),
    )
    own, breaks = sa.text("standing = 'own'"), sa.text("(flags & 12) <> 0")
    op.create_index(
        "senders_own", "senders", ["meter"], unique=True, sqlite_where=own, postgresql_where=own
    )
    op.execute(
        "INSERT INTO senders (meter, gateway, standing, named) SELECT meter, gateway, "
        "CASE WHEN gateway = (SELECT gateway FROM streams s WHERE s.meter = streams.meter ORDER BY "
        "coalesce((SELECT max(end_s) FROM records WHERE stream = s.id), 0) DESC, id DESC LIMIT 1) "
        "THEN 'own' ELSE 'former' END, false FROM streams GROUP BY meter, gateway"
    )
    op.add_column(
        "streams", sa.Column("rejected", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("records", sa.Column("sender", sa.Integer))
    op.create_index(
        "records_breaks",
        "records",
        ["stream", "sequence", "flags"],
        sqlite_where=breaks,
        postgresql_where=breaks,
    )


def _add_other_records() -> None:
    """Format 1 kept a contradicting record only as a message that was set aside."""
    table = op.create_table(
        "other_records",
        sa.Column("stream", sa.Integer, primary_key=True),
        sa.Column("sequence", sa.BigInteger, primary_key=True),
        sa.Column("sender", sa.Integer, primary_key=True),
        sa.Column("version", sa.Text, primary_key=True),
        sa.Column("end_s", sa.BigInteger, nullable=False),
        *(
            sa.Column(name, sa.BigInteger if name == "register" else sa.Integer, nullable=False)
            for name in _FIGURES
        ),
        sa.Column("ruled_out", sa.Boolean, nullable=False),
    )
    connection, rows = op.get_bind(), {}
    kept = "SELECT stream, topic, payload FROM set_aside WHERE stream IS NOT NULL"
    for stream, topic, payload in connection.execute(sa.text(kept)).all():
        names = {"gateway": topic.split("/")[2], "meter": topic.split("/")[4]}
        connection.execute(
            sa.text(
                "INSERT INTO senders (meter, gateway, standing, named) "
                "VALUES (:meter, :gateway, 'former', false) ON CONFLICT DO NOTHING"
            ),
            names,
        )
        query = sa.text("SELECT id FROM senders WHERE meter = :meter AND gateway = :gateway")
        figures = _figures(json.loads(bytes(payload)))
        version = hashlib.sha256(",".join(map(str, figures)).encode()).hexdigest()[:12]
        row = {"stream": stream, "sender": connection.scalar(query, names), "version": version}
        row |= dict(zip(["end_s", "sequence", *_FIGURES], figures, strict=True))
        rows[stream, row["sender"], version] = row | {"ruled_out": False}
    op.bulk_insert(table, list(rows.values()))
    op.drop_index("set_aside_record", "set_aside")
    op.drop_column("set_aside", "stream")
    op.drop_column("set_aside", "end_s")


def _figures(record: dict[str, Any]) -> list[int]:
    end, peak_end = (
        int(datetime.fromisoformat(record[key]).timestamp()) for key in ("end", "peak_end")
    )
    weight = Fraction(record["wh_per_pulse"] or 0)
    flags = {name if name in _FLAGS else "unrecognised" for name in record["flags"]}
    bits = sum(1 << _FLAGS.index(name) for name in (flags if weight else flags | {"no_weight"}))
    counts = [record[key] for key in ("sequence", "seconds", "pulses", "count", "peak_pulses")]
    return [end, *counts, end - peak_end, weight.numerator, weight.denominator, bits]


def _give_board_entries_a_sender() -> None:
    op.create_table(
        "board_entries_2",
        sa.Column("stream", sa.Integer, primary_key=True),
        sa.Column("log", sa.Text, primary_key=True),
        sa.Column("sequence", sa.BigInteger, primary_key=True),
        sa.Column("sender", sa.Integer, primary_key=True),
        sa.Column("time_s", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("sealed", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    op.execute(
        "INSERT INTO board_entries_2 SELECT stream, log, sequence, senders.id, time_s, body, false "
        "FROM board_entries JOIN streams ON streams.id = stream "
        "JOIN senders ON senders.meter = streams.meter AND senders.gateway = streams.gateway"
    )
    op.drop_table("board_entries")
    op.rename_table("board_entries_2", "board_entries")
    op.create_index("board_entries_time", "board_entries", ["stream", "log", "time_s"])


def _add_seals() -> None:
    op.create_table(
        "board_keys",
        sa.Column("meter", sa.Text, primary_key=True),
        sa.Column("secret", sa.LargeBinary, primary_key=True),
        *(sa.Column(n, sa.BigInteger, nullable=False) for n in ("epoch", "record", "since_s")),
    )
    op.create_table(
        "seals",
        sa.Column("stream", sa.Integer, primary_key=True),
        sa.Column("last_record", sa.BigInteger, primary_key=True),
        sa.Column("version", sa.Text, primary_key=True),
        sa.Column("sequence", sa.BigInteger, nullable=False),
        sa.Column("first_record", sa.BigInteger, nullable=False),
        sa.Column("second_stream", sa.Integer),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("good", sa.Boolean, nullable=False),
    )
    bad = sa.text("NOT good")
    op.create_index("seals_unproven", "seals", ["stream"], sqlite_where=bad, postgresql_where=bad)
