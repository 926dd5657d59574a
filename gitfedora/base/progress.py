"""Let an adapter show the progress of long work. The core itself never prints."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
display: ContextVar[Callable[[Iterable[Any], str], Iterable[Any]] | None] = ContextVar("display", default=None)


def track(items: Iterable[Item], title: str) -> Iterable[Item]:
    show = display.get()
    return show(items, title) if show else items
