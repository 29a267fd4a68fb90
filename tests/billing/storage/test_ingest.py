import json
import random
import sqlite3

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from peakline_billing._storage import schema
from peakline_billing._storage.ingest import Ingest
from tests.billing.clerk import METER
from tests.boards import T0, message, records

RECORDS = records(T0, range(100, 130))


def table(database, name):
    with database.reading() as connection:
        return sorted(connection.execute(sa.select(schema.metadata.tables[name])))


def test_the_migrations_build_the_schema(database):
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


@pytest.mark.parametrize("seed", range(3))
def test_any_order_and_any_repeats_store_each_record_once(database, seed):
    chance, ingest = random.Random(seed), Ingest(database)
    spans = [(first, chance.randint(first + 1, 30)) for first in range(30)] * 2
    chance.shuffle(spans)
    for index in range(0, 60, 4):
        group = spans[index : index + 4]
        receipts = ingest.store([message(METER, "records", RECORDS[a:b]) for a, b in group])
        covered = [json.loads(payload) for _, payload in receipts]
        assert sorted((r["first"] - 1, r["last"]) for r in covered) == sorted(group)
    assert [(r.sequence, r.pulses) for r in table(database, "records")] == list(
        enumerate(range(100, 130), 1)
    )
    assert not table(database, "set_aside")


def test_bad_messages_are_set_aside_and_the_good_one_among_them_is_stored(database):
    topic, good = message(METER, "records", RECORDS[:2])

    def altered(**changes):
        return message(METER, "records", [RECORDS[0] | changes])

    bad = [
        ((topic, b"\xff\x00"), "malformed"),
        ((topic, b"[" * 100000), "malformed"),
        ((topic, good + b" " * 2**20), "oversized"),
        ((topic.replace("a1", "a2"), good), "another meter"),
        (message(METER, "records", RECORDS[:2], last=9), "not exactly 1 to 9"),
        (message(METER, "records", RECORDS[:1] * 2), "not exactly"),
        (altered(pulses=1.5), "malformed"),
        (altered(pulses=-1), "malformed"),
        (altered(count=2**70), "malformed"),
        (altered(end="2027-01-01T00:15:00"), "malformed"),
        (altered(end="9999-01-01T00:15:00Z"), "not a time"),
        (altered(peak_end="2026-01-01T00:15:00Z"), "ends outside"),
        (altered(wh_per_pulse="1/0"), "not a whole number"),
        (altered(wh_per_pulse="\0"), "not a whole number"),
    ]
    for _ in range(2):
        assert len(Ingest(database).store([(topic, good), *(sent for sent, _ in bad)])) == 1
    reasons = [row.reason for row in table(database, "set_aside")]
    assert len(reasons) == len(bad) and all(any(why in r for r in reasons) for _, why in bad)
    assert len(table(database, "records")) == 2


def test_a_contradiction_is_kept_beside_the_record_and_overwrites_nothing(clerk):
    clerk.deliver(RECORDS[:5])
    clerk.deliver([RECORDS[3] | {"pulses": 1}, *RECORDS[4:7]])
    assert [row.pulses for row in table(clerk.database, "records")] == list(range(100, 107))
    (kept,) = table(clerk.database, "set_aside")
    assert json.loads(kept.payload)["pulses"] == 1 and "contradicts stored record 4" in kept.reason
    status = clerk("status")
    assert (status["set_aside_count"], status["meters_without_account"]) == (1, [METER])


def test_fields_and_flags_from_a_later_release_are_taken(clerk):
    clerk.deliver([RECORDS[0] | {"volts": "240", "flags": ["tamper"]}])
    assert ",unrecognised," in clerk.text("export")


def test_a_database_that_is_not_ours_is_left_alone(cli, tmp_path):
    path = tmp_path / "other.db"
    assert "no such database" in cli.refuses("billing status --db", path) and not path.exists()
    path.write_text("a letter, and no database, long enough to be read as one")
    assert "not a database" in cli.refuses("billing status --db", path)
    path.unlink()
    with sqlite3.connect(path) as connection:
        connection.execute("CREATE TABLE alembic_version AS SELECT '99' AS version_num")
    assert "later Peakline" in cli.refuses("billing status --db", path)


def test_a_database_password_is_not_repeated(cli, postgres):
    url = f"postgresql://peakline:hunter2@127.0.0.1:{postgres.port}/absent"
    said = cli.refuses("billing status --db", url)
    assert "does not exist" in said and "hunter2" not in said
