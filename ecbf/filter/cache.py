"""A bounded cache that, unlike those of `functools`, lets a certificate be pickled."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ecbf.model.changing import MOST_SHAPES

T = TypeVar("T")


class Cache(Generic[T]):
    """Calls `make` once for each tuple of arguments, and forgets the oldest if it has too many."""

    def __init__(self, make: Callable[..., T]) -> None:
        self._make = make
        self.known: dict[Any, T] = {}

    def __call__(self, *arguments: Any) -> T:
        if (found := self.known.get(arguments)) is None:
            if len(self.known) >= 2 * MOST_SHAPES:
                del self.known[next(iter(self.known))]
            found = self.known[arguments] = self._make(*arguments)
        return found
