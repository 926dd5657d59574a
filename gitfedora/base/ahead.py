"""Let a second core produce the next items while this one works on the last."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")
_LOT = 16


@contextmanager
def read_ahead(items: Iterable[Item]) -> Iterator[Iterator[Item]]:
    """The other thread has stopped when the block ends, so what `items` reads from may then be closed."""
    source = iter(items)

    def next_lot() -> list[Item]:
        return list(islice(source, _LOT))

    def each(pool: ThreadPoolExecutor) -> Iterator[Item]:
        coming = pool.submit(next_lot)
        while lot := coming.result():
            coming = pool.submit(next_lot)
            yield from lot

    with ThreadPoolExecutor(1) as pool:
        yield each(pool)
