"""A simulated day that writes the table which a watch follows."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence

from ocp.duty.watch import Watch
from ocp.errors import InputError
from ocp.files.io.names import guarded
from ocp.files.tables.count_file import ALL, CHANGES, HAZARD, ORDERED
from ocp.mpc.messages import Decision, Measurement
from ocp.mpc.plant import Plant
from ocp.problem.plan import Release

# It has every column, so that the person who rehearses can add news too.
_HEADER = ("time_min", "exit", "road", "link", "zone", "count", "speed_kmh", ORDERED, "route", *CHANGES, HAZARD)
# The day is over once all zones are ordered out, and no count has moved for this many intervals or past the forecast.
_STILL_INTERVALS = 3


class Rehearsal:
    """The plant carries out the orders that are recorded. Unless that is done `by_hand`, every proposal is."""

    def __init__(self, watch: Watch, plant: Plant, *, by_hand: bool) -> None:
        self._watch, self._plant, self._by_hand = watch, plant, by_hand
        self._carried_out: set[str] = set()
        self._still = 0
        standing = watch.kept.standing
        if standing is None and watch.table.exists() and watch.table.stat().st_size:
            raise InputError(f"{watch.table}: a rehearsal writes its own table, so name one that is not there yet")
        # After a stop, the day so far is driven again.
        while standing and plant.measurement.time_min + watch.interval_min <= standing.time_min + 1e-6:
            self._drive(watch.kept.ledger.orders)

    @property
    def is_over(self) -> bool:
        standing = self._watch.kept.standing
        if standing is None or standing.due or standing.planned or not self._still:
            return False
        return self._still >= _STILL_INTERVALS or standing.time_min >= standing.forecast.clear100_min

    def go_on(self) -> None:
        """Drive one interval, and add its rows to the table."""
        kept = self._watch.kept
        due = () if self._by_hand or kept.standing is None else kept.standing.due
        obeyed = [Release(own.zone, own.time_min, own.time_min, 1.0, own.route) for own in due]
        measurement = self._drive([*kept.ledger.orders, *obeyed])
        rows: list[dict[str, object]] = [
            {"time_min": own.start_min, "zone": own.zone, ORDERED: "yes", "route": own.route} for own in obeyed
        ]
        counts = ((name or ALL, count) for name, count in measurement.counted.items())
        rows += [{"time_min": measurement.time_min, "exit": name, "count": round(count)} for name, count in counts]
        self._append([*rows, {"time_min": measurement.time_min}])

    def _drive(self, orders: Sequence[Release]) -> Measurement:
        before = self._plant.measurement
        new = tuple(order for order in orders if order.zone not in self._carried_out)
        self._carried_out.update(order.zone for order in new)
        decision = Decision(
            time_min=before.time_min,
            until_min=before.time_min + self._watch.interval_min,
            releases=new,
            vehicles={},
            status="solved",
            message="",
            is_last=False,
            iterations=0,
            seconds=0.0,
        )
        after = self._plant.step(decision)
        self._still = (self._still + 1) * (after.counted == before.counted and not new)
        return after

    def _append(self, rows: Sequence[dict[str, object]]) -> None:
        path, text = self._watch.table, io.StringIO()
        writer = csv.DictWriter(text, _HEADER, lineterminator="\n")
        try:
            if not (held := path.read_bytes() if path.exists() else b""):
                writer.writeheader()
            elif not held.endswith(b"\n"):
                text.write("\n")
            writer.writerows(
                {key: guarded(own) if isinstance(own, str) else own for key, own in row.items()} for row in rows
            )
            with path.open("ab", buffering=0) as stream:
                stream.write(text.getvalue().encode())
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
