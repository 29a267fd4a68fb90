"""Format 3: each day's sums, the pages' users, the journal, and archives."""

import sqlalchemy as sa
from alembic import op

from peakline_billing._storage.migrations import format_3_days

revision = "3"
down_revision = "2"


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text, nullable=False) for name in names]


def upgrade() -> None:
    format_3_days.upgrade()
    op.add_column(
        "rechecks", sa.Column("checked", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("rechecks", sa.Column("mark", sa.BigInteger, nullable=False, server_default="0"))
    op.create_table(
        "journal",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("at_s", sa.BigInteger, nullable=False),
        *_texts("clerk", "subject", "change"),
        sa.Column("request", sa.Text),
    )
    op.create_index("journal_subject", "journal", ["subject", "id"])
    op.create_index("journal_request", "journal", ["request"])
    op.create_table(
        "users", sa.Column("name", sa.Text, primary_key=True), *_texts("role", "password")
    )
    op.create_table(
        "sign_ins",
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("name", sa.Text, sa.ForeignKey("users.name"), nullable=False),
        sa.Column("until_s", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "attempts",
        sa.Column("id", sa.Integer, primary_key=True),
        *_texts("name", "address"),
        sa.Column("at_s", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "archives",
        sa.Column("before_s", sa.BigInteger, primary_key=True, autoincrement=False),
        *_texts("file"),
        sa.Column("finished", sa.Boolean, nullable=False),
    )
