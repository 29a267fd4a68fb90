"""One page of a long list."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import sqlalchemy as sa

_T = TypeVar("_T")


@dataclass(frozen=True)
class Paged(Generic[_T]):
    items: list[_T]
    total: int
    page: int  # from 1
    size: int

    @property
    def pages(self) -> int:
        return max(-(-self.total // self.size), 1)


def _first(total: int, page: int, size: int) -> int:
    """A page past the end is the last: the list may have shrunk."""
    return min(page - 1, max(total - 1, 0) // size) * size


def page_of(items: Sequence[_T], page: int, size: int = 50) -> Paged[_T]:
    first = _first(len(items), page, size)
    return Paged([*items[first : first + size]], len(items), first // size + 1, size)


def page_from(
    connection: sa.Connection,
    query: sa.Select[*tuple[Any, ...]],
    make: Callable[[Sequence[Any]], list[_T]],
    page: int,
    size: int = 50,
) -> Paged[_T]:
    counted = sa.select(sa.func.count()).select_from(query.order_by(None).subquery())
    total = connection.execute(counted).scalar_one()
    first = _first(total, page, size)
    rows = connection.execute(query.offset(first).limit(size)).all() if total else []
    return Paged(make(rows), total, first // size + 1, size)
