"""The items of a batch that are not yet begun."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Feed(Generic[Item]):
    """`stalled()` says that the next item may be long in coming, as from a pipe."""

    def __init__(self, items: Iterable[Item], stalled: Callable[[], bool] = lambda: False) -> None:
        self._items, self._stalled = iter(items), stalled
        self._ahead: deque[Item] = deque()

    def has_more(self, *, wait: bool = True) -> bool:
        if not self._ahead and (wait or not self._stalled()):
            for item in self._items:
                self._ahead.append(item)
                break
        return bool(self._ahead)

    def take(self) -> Item:
        return self._ahead.popleft()
