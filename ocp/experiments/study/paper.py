"""What Hammerl et al. print. It is shown beside our figures, and enters no computation."""

from __future__ import annotations

from typing import NamedTuple

ALPHAS = (0.8, 0.95, 0.99)
MIXTURES = (1.0, 2 / 3, 1 / 3)
LOOP_SIGMAS = (0.03, 0.1)
LOOP_INTERVAL_MIN = 1.0
HEADLINE_GAIN_PCT = 27.0
CLEARANCE_MIN = 75.0
BRIDGES_MIN = 95.0
DUMBBELL_LINES_KM = (0.85, 1.5)


class Printed(NamedTuple):
    """One cell of the paper's two tables."""

    switch_min: float
    cutoff_km: float
    objective: float
    gain_pct: float


# Minutes, seconds, km, objective and gain, with a row for each alpha and a column for each mixture.
_CELLS = (
    ((14, 16, 10.96, 8.8, 24.4), (18, 8, 11.06, 9.4, 23.9), (9, 11, 11.07, 10.0, 26.7)),
    ((10, 27, 10.47, 9.4, 24.7), (10, 5, 10.73, 9.4, 25.7), (9, 1, 11.07, 11.2, 29.6)),
    ((9, 25, 10.03, 11.2, 27.4), (7, 21, 10.68, 17.2, 16.4), (8, 5, 11.08, 17.8, 25.1)),
)
TABLE = {
    (alpha, mixture): Printed(minutes + seconds / 60, *rest)
    for alpha, row in zip(ALPHAS, _CELLS, strict=True)
    for mixture, (minutes, seconds, *rest) in zip(MIXTURES, row, strict=True)
}
