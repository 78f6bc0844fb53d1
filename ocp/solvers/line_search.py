"""A search along one parameter that only compares, so it copes with gridlock and kinks."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

_GOLDEN = 0.381966


class Ranked(Protocol):
    @property
    def rank(self) -> tuple[float, ...]: ...


Scored = TypeVar("Scored", bound=Ranked)


def line_search(score_at: Callable[[float], Scored], points: Iterable[float], refinements: int) -> tuple[float, Scored]:
    """The best of the points, improved by golden sections between its neighbours. Ties go to the earlier point."""
    scores = {point: score_at(point) for point in dict.fromkeys(points)}
    best = min(scores, key=lambda point: scores[point].rank)
    low = max((point for point in scores if point < best), default=best)
    high = min((point for point in scores if point > best), default=best)
    for _ in range(refinements if low < high else 0):
        trial = best + _GOLDEN * (high - best if high - best > best - low else low - best)
        scores[trial] = score_at(trial)
        if scores[trial].rank < scores[best].rank:
            best, trial = trial, best
        low, high = (trial, high) if trial < best else (low, trial)
    return best, scores[best]
