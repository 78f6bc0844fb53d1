"""Where a case is, for maps. The model itself never looks at it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Place:
    """Each zone's outline, by name, as a GeoJSON geometry in longitude and latitude."""

    outlines: Mapping[str, Mapping[str, Any]] = field(repr=False)
