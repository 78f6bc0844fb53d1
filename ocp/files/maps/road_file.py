"""Reading a road file of either kind."""

from __future__ import annotations

import bz2
import gzip
import re
import zlib
from collections import Counter
from io import BufferedIOBase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocp.errors import InputError
from ocp.files.io.text import check_file, located
from ocp.files.maps.coordinates import LONLAT, are_degrees, parse_crs, to_lonlat, unnamed_projection
from ocp.files.maps.matsim import read_matsim
from ocp.files.maps.osm import read_osm
from ocp.models import limits
from ocp.places.roads import Roads, originals
from ocp.places.ways import RoadRules

COPY_COLUMNS = ("link", "copy_of", "length_km", "lane_km")


class RoadFile(NamedTuple):
    """The roads without copies, in longitude and latitude."""

    roads: Roads
    crs: Any  # what the file was in
    tally: Counter[str]  # ways or links, by what was assumed or why they are not counted
    copies: list[tuple[str, str, float, float]]


def read_roads(path: Path, rules: RoadRules, given_crs: Any) -> RoadFile:
    """Read OpenStreetMap or MATSim, told apart by content, and packed or not."""
    check_file(path, limits.MAX_MAP_BYTES)
    named = ""
    try:
        with _unpacked(path)[0] as stream:
            head = stream.read(1 << 16).replace(b"\0", b"")
            root = re.search(rb"<(osm|network)[\s>]", head)
            if (form := osm_form(path)) == "pbf" or (root and root[1] == b"osm"):
                roads, tally = read_osm(path, form, rules)
            elif root is None:
                raise InputError(f"{path}: is neither OpenStreetMap (.osm, .osm.pbf) nor a MATSim network (.xml)")
            else:
                stream.seek(0)
                roads, tally, named = read_matsim(path, stream, rules)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if not len(roads.links):
        raise InputError(f"{path}: holds no roads that cars can use")
    crs = _crs(path, roads, named, given_crs)
    with located(path):
        roads = roads.replace(nodes=to_lonlat(roads.nodes, crs))
    original = originals(roads)
    kept = original == np.arange(len(original))
    return RoadFile(roads.replace(links=roads.links[kept]), crs, tally, _copies(roads, original, ~kept))


def osm_form(path: Path) -> str:
    """osmium's name for the format of an OpenStreetMap file."""
    stream, packing = _unpacked(path)
    with stream:
        return "pbf" if b"OSMHeader" in stream.read(1 << 16).replace(b"\0", b"")[:20] else f"osm{packing}"


def _unpacked(path: Path) -> tuple[BufferedIOBase, str]:
    with path.open("rb") as stream:
        mark = stream.read(3)
    if mark.startswith(b"\x1f\x8b"):
        return gzip.open(path), ".gz"
    return (bz2.open(path), ".bz2") if mark == b"BZh" else (path.open("rb"), "")


def _crs(path: Path, roads: Roads, named: str, given_crs: Any) -> Any:
    # MATSim also has names of its own, such as Atlantis for "none", that must not be matched to a real projection.
    if re.search(r"[:=\[]", named):
        with located(path):
            return parse_crs(named)
    if are_degrees(roads.nodes):
        return parse_crs(LONLAT)
    if given_crs is None:
        raise InputError(unnamed_projection(path, roads.nodes))
    return given_crs


def _copies(roads: Roads, original: Any, dropped: Any) -> list[tuple[str, str, float, float]]:
    """One row for each link or way that was dropped, and the one that it copies."""
    links = roads.links
    pairs = np.column_stack([links["source"], links["source"][original]])[dropped]
    pairs, group = np.unique(pairs, axis=0, return_inverse=True)
    sums = [np.bincount(group.ravel(), each[dropped]).round(6) for each in (links["length_km"], roads.lane_km())]
    return [(roads.ids[own], roads.ids[of], km, lane_km) for (own, of), km, lane_km in zip(pairs, *sums, strict=True)]
