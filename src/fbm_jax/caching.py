"""A cached attribute that takes no lock."""

from collections.abc import Callable
from typing import Generic, TypeVar

Owner = TypeVar("Owner")
Value = TypeVar("Value")


class lazy(Generic[Owner, Value]):
    """Like `functools.cached_property`, which on Python 3.11 makes all instances wait for one lock.

    Threads that race may each compute the value. All of them get the one that was stored first.
    """

    def __init__(self, compute: Callable[[Owner], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Owner, owner: type | None = None) -> Value:
        if instance is None:  # looked up on the class, as `help` does
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))
