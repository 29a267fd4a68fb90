"""A small office for the pages' tests: June 2025 of a farm, a shop with a gap, and a stray."""

import json
import re

import sqlalchemy as sa

from peakline_billing._storage import schema
from tests import boards

JUNE = boards.at("2025-06-01 00:00")
FARM, SHOP, PLANT = (f"00000000000000a{n}" for n in (1, 2, 3))
PASSWORD = "a long password"
ACCOUNTS = f"""\
account,name,address,schedule,meter,from,required_kva,in_city
0001,Synthetic farm,1 Example Road,1,{FARM},2025-06-01,,no
0002,Synthetic shop,2 Example Street,K7,{SHOP},2025-06-01,150,yes
0003,Synthetic plant,3 Example Way,K7,{PLANT},2025-06-01,150,yes
"""


def deliver(database):
    """The farm takes 2 kW, but 9 kW from 10:00 to 10:15 on the 11th. The others take 60."""
    farm = boards.records(JUNE, [500] * 1000 + [2250] + [500] * 1879)
    large = boards.records(JUNE, [1500] * 2880, "10")
    boards.deliver(database, FARM, "records", farm)
    boards.deliver(database, SHOP, "records", large[:1500] + large[1520:])
    boards.deliver(database, PLANT, "records", large)
    boards.deliver(database, PLANT, "records", large[-1:], epoch=2, gateway="firth")


def contents(database, but=("records",)):
    """Each table's rows. A change to the records shows in their days' sums too.

    A rehearsal uses up ids, a decision bears the time of day, and a watch a random mark.
    """
    found = {}
    with database.reading() as connection:
        for name, table in schema.metadata.tables.items():
            columns = [c for c in table.c if c.name not in ("id", "at_s", "recorded_s", "mark")]
            if name not in but:
                rows = connection.execute(sa.select(*columns))
                found[name] = sorted(
                    re.sub(r'"at":"[^"]*"', "", json.dumps([*row], default=str).replace("\\", ""))
                    for row in rows
                )
    return found
