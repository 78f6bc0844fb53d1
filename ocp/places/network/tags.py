"""Lane counts and speed limits as mappers write them in OpenStreetMap."""

from __future__ import annotations

import re
from collections.abc import Callable

_KMH_PER = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
_MPH = _KMH_PER["mph"]
_MOST_LANES = 30
_FASTEST_KMH = 200

# Limits that a kind of road implies in most countries, then the countries that differ. Other exceptions get the
# first table's value, which is close enough for a mean over the whole network.
_IMPLIED_KMH = {
    "none": 130.0,
    "walk": 6.0,
    "living_street": 15.0,
    "bicycle_road": 30.0,
    "urban": 50.0,
    "rural": 90.0,
    "trunk": 100.0,
    "motorroad": 100.0,
    "expressway": 110.0,
    "motorway": 130.0,
    "nsl_restricted": 30 * _MPH,
    "nsl_single": 60 * _MPH,
    "nsl_dual": 70 * _MPH,
}
_NATIONAL_KMH = {
    **{f"{country}:rural": 80.0 for country in ("ch", "dk", "fi", "fr", "nl", "no")},
    **{f"{country}:rural": 100.0 for country in ("at", "de")},
    **{f"{country}:motorway": 120.0 for country in ("be", "ch", "es", "fi", "pt")},
    **{f"{country}:motorway": 70 * _MPH for country in ("gb", "uk")},
    **{f"{country}:urban": 30 * _MPH for country in ("gb", "uk")},
    **{f"{country}:rural": 60 * _MPH for country in ("gb", "uk")},
    "ru:urban": 60.0,
    "ru:motorway": 110.0,
}
_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"


def lane_count(value: str | None) -> float | None:
    """The lanes in a tag; of several, as in `1;2`, the fewest. None if it holds no count."""
    return _least(value or "", _one_count)


def speed_kmh(value: str | None) -> float | None:
    """The limit in a tag; of several, the lowest. None if it holds no limit, as in `signals`."""
    return _least(value or "", _one_speed_kmh)


def _least(value: str, read: Callable[[str], float | None]) -> float | None:
    # A comma before a lone 5 or 0 is a decimal sign. Any other parts a list, as a dash or slash between numbers does.
    parts = re.split(r"[;|]|,(?![05](?!\d))|(?<=\d) ?[-/] ?(?=\d)", value)
    numbers = (read(part.strip().lower()) for part in parts)
    return min((number for number in numbers if number), default=None)


def _one_count(text: str) -> float | None:
    count = float(text.replace(",", ".")) if re.fullmatch(_NUMBER, text) else 0
    return count if 1 <= count <= _MOST_LANES else None


def _one_speed_kmh(text: str) -> float | None:
    if (plain := re.fullmatch(_NUMBER + r"\s*([a-z/]*)", text)) and plain[2] in _KMH_PER:
        speed = float(plain[1].replace(",", ".")) * _KMH_PER[plain[2]]
        return speed if speed <= _FASTEST_KMH else None
    if zone := re.fullmatch(r"([a-z-]+):(?:zone:?)?(\d{1,3})", text):
        return float(zone[2]) * (_MPH if zone[1][:2] in ("gb", "uk", "us") else 1)
    return _NATIONAL_KMH.get(text) or _IMPLIED_KMH.get(text.rpartition(":")[2])
