"""An attribute that is computed, but that a subclass or a user may still assign."""

from collections.abc import Callable
from typing import Any


class derived:
    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else self.compute(instance)
