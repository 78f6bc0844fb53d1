"""Sums and multiples, as costs and risk measures both have them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from ocp.errors import InputError, check_number
from ocp.models.own_functions import name_of

Terms: TypeAlias = tuple[tuple[float, Callable[..., Any]], ...]
Total = TypeVar("Total")


class Summable(ABC, Generic[Total]):
    """Adds to others of its kind and to users' functions, and scales by a number."""

    _kind: ClassVar[str]

    @staticmethod
    @abstractmethod
    def _terms_of(part: Callable[..., Any]) -> Terms: ...

    @staticmethod
    @abstractmethod
    def _total(terms: Terms) -> Total: ...

    @abstractmethod
    def __call__(self, *arguments: Any, **keywords: Any) -> Any: ...

    def __add__(self, other: Callable[..., Any]) -> Total:
        return self._total((*self._terms_of(self), *self._terms_of(other)))

    def __radd__(self, other: Callable[..., Any] | int) -> Total:
        if isinstance(other, int) and other == 0:  # where Python's sum() starts
            return self * 1
        return self._total((*self._terms_of(other), *self._terms_of(self)))  # type: ignore[arg-type]

    def __mul__(self, factor: float) -> Total:
        check_number(f"the weight of {name_of(self)}", factor, at_least=0)
        return self._total(tuple((factor * weight, part) for weight, part in self._terms_of(self)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Total:
        check_number(f"the divisor of {name_of(self)}", divisor, above=0)
        return self * (1 / divisor)


def checked_terms(kind: str, terms: Iterable[tuple[float, Callable[..., Any]]]) -> Terms:
    """The (weight, function) pairs of a sum, once each is known to be of this kind."""
    pairs = tuple((weight, part) for weight, part in terms)
    if not pairs:
        raise InputError(f"a weighted sum needs at least one {kind}")
    for weight, part in pairs:
        if isinstance(part, type):
            raise InputError(f"a term of the sum is the class {part.__name__}: write {part.__name__}() to make one")
        if not callable(part):
            raise InputError(f"a {kind} must be a function, not {part!r}")
        if isinstance(part, Summable) and part._kind != kind:
            raise InputError(
                f"{name_of(part)} is a {part._kind}, and cannot be added to a {kind}: give them apart, as cost and risk"
            )
        check_number(f"the weight of {name_of(part)}", weight, at_least=0)
    return pairs


def in_words(terms: Terms, name: Callable[[object], str] = name_of) -> str:
    """A sum as it would be typed, so that a message about it names its terms."""
    return " + ".join(f"{weight:g} * " * (weight != 1) + name(part) for weight, part in terms)
