"""How much is too much. A utility can set each of these; docs/holds.md explains them."""

from decimal import Decimal

from msgspec import Struct


class Limits(Struct, kw_only=True, frozen=True):
    clock_seconds: int = 60  # that a period's edge may be out by
    swap_minutes: int = 60  # uncounted while a board is replaced
    outage_hours: int = 24  # a board that was off for longer may have been off alone
    # Zero turns any of these three off.
    idle_days: int = 3
    kva_times: Decimal = Decimal(3)
    history_times: Decimal = Decimal(3)
