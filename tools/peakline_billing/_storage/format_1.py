"""Format 1 stored each doubt of a hold or a release as a sentence. This is how each one opens.

This is part of that format, so it never changes, however the doubts come to be worded.
"""

_FLAGGED = "meter {meter}: {count} records "
_MISSING = "meter {meter}: records {first} to {last} are missing, from {since} to {until}"
_WIPED = "meter {meter}: its log was wiped, from {since} to {until}"
_ACROSS = " (if the last period was billed from the revenue meter, bill this one so too)"
_BRIDGED = "; the register gives {kwh} kWh for them, and their demand is unknown"
_UNMETERED = "; the register cannot tell this account's energy there"
SENTENCES = {
    "time_unknown": _FLAGGED + "taken with the time unknown, from {since} to {until}",
    "overflow": _FLAGGED + "with more pulses than the input is rated for, from {since} to {until}",
    "input_fault": _FLAGGED + "with a fault on the pulse input, from {since} to {until}",
    "test": _FLAGGED + "taken in test mode, whose pulses are not counted, from {since} to {until}",
    "no_weight": _FLAGGED
    + "taken with no pulse weight, and so not priced, from {since} to {until}",
    "unrecognised": _FLAGGED
    + "with a flag that this release does not know, from {since} to {until}",
    "records_missing": _MISSING + _BRIDGED,
    "records_missing_across_start": _MISSING + _ACROSS + _BRIDGED,
    "records_missing_unmetered": _MISSING + _UNMETERED,
    "log_wiped": _WIPED + _BRIDGED,
    "log_wiped_across_start": _WIPED + _ACROSS + _BRIDGED,
    "log_wiped_unmetered": _WIPED + _UNMETERED,
    "first_records_missing": "meter {meter}: records 1 to {last} are missing",
    "no_records": "no records from {since} to {until}",
    "long_outage": "meter {meter} was without power from {since} to {until}",
    "register_out": "meter {meter}: the register is {pulses:+} pulses out at record {record}",
    "undated_pulses": "meter {meter}: it counted pulses at an unknown time before record {record}",
    "board_disagrees": "meter {meter}: the board's own period to {until} has {board_pulses} pulses "
    "and {board_kw} kW, but its records give {pulses} pulses and {kw} kW",
    "records_disputed": "meter {meter}: {count} records came again with other figures; "
    "see `billing status`",
    # These two went on to give a time, which was up to an hour into the overlap.
    "meters_overlap": "meters {meter} and {other} both have records from",
    "logs_overlap": "two logs of meter {meter} both have records from",
    "demand_bounded": "the period does not start on a record's edge: "
    "its demand is at least {kw} kW and at most {most_kw} kW",
    "sliver": "this sliver of a period would pay a whole customer charge; check from, to and cycle",
    "bill_outdated": "account {account}'s bill from {day} has {kwh} kWh and {kw} kW, "
    "but the readings now give {now_kwh} kWh and {now_kw} kW; use `billing correct`",
}
