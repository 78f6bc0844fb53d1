"""How long each section held its traffic up over the course of one run."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ocp.models.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from ocp.models.streets.model import StreetRun

# The counters are read this often, or after this share of the time so far if that is longer.
_STEP_S, _STEP_SHARE = 30, 0.005


class Delays(NamedTuple):
    """For each reading in which a section passed anyone: their mean time at its end, and their mean wait there.

    Readings are in order of section, and those of each start at `first`. One `is_joined` if traffic also passed in the
    reading before. Whoever reaches a section's end after `stuck_s` is behind someone who never leaves it.
    """

    first: Ints
    ready_s: Floats
    delay_s: Floats
    is_joined: Bools
    stuck_s: Floats

    @classmethod
    def none(cls, sections: int) -> Delays:
        """Those of empty roads."""
        first = np.zeros(sections + 1, dtype=np.int64)
        return cls(first, np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool), np.full(sections, np.inf))


def delays_in(run: StreetRun) -> Delays:
    """Drive a run that has had its orders to the end."""
    drive = run.drive
    size = drive.sections.size
    before = np.zeros((3, size))
    had_passed = np.zeros(size, dtype=bool)
    readings = [np.zeros((4, 0))]
    while not drive.is_settled:
        run.advance((drive.now + max(_STEP_S, int(_STEP_SHARE * drive.now))) / 60)
        totals = np.array([drive.sections[name] for name in ("passed", "moment_s", "held_s")])
        has_passed = totals[0] > before[0]
        passed, moment_s, held_s = (totals - before)[:, has_passed]
        readings.append(
            np.array(
                [np.flatnonzero(has_passed), (moment_s - held_s) / passed, held_s / passed, had_passed[has_passed]]
            )
        )
        before = totals
        had_passed = has_passed
    table = np.concatenate(readings, axis=1)
    section, ready_s, delay_s, is_joined = np.ascontiguousarray(table[:, np.argsort(table[0], kind="stable")])
    stuck = drive.leaving[np.isinf(drive.leaving["out_s"])]
    stuck_s = np.full(size, np.inf)
    np.minimum.at(stuck_s, stuck["section"], stuck["ready_s"])
    return Delays(np.searchsorted(section, np.arange(size + 1)), ready_s, delay_s, is_joined > 0, stuck_s)
