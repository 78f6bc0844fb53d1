"""OpenStreetMap as the JSON that Overpass and the editing API return."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ocp.errors import InputError, check_number
from ocp.files.io.text import located
from ocp.files.maps.roads.extract import Extract, OsmWay, Relation, is_failure, partial_download


def is_overpass(data: Any) -> bool:
    return isinstance(data, dict) and "elements" in data


def from_overpass(data: dict[str, Any], path: Path) -> Extract:
    """All of the file's elements, in their last versions."""
    items = data["elements"] if isinstance(data["elements"], list) else []
    errors = [item["error"] for item in (data, *items) if isinstance(item, dict) and "error" in item]
    if is_failure(remark := " ".join(map(str, [data.get("remark") or "", *errors]))):
        raise partial_download(path, remark)
    found, unnamed = Extract(), dict[tuple[float, float], int]()
    latest: dict[tuple[str, int], tuple[tuple[float, bool], int, dict[str, Any]]] = {}
    try:
        for number, item in enumerate(items, 1):
            rank, key = (float(item.get("version", 0)), "tags" in item), (item["type"], _id(item["id"]))
            if key not in latest or rank >= latest[key][0]:
                latest[key] = rank, number, item
        for _, number, item in latest.values():
            if item.get("visible") is not False:
                with located(f"{path}, element {number}"):
                    _add(found, item, unnamed)
    except InputError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}, element {number}: is not an OpenStreetMap element ({error!r})") from None
    return found


def _id(value: Any) -> int:
    if type(value) is not int or abs(value) >= 2**62:
        raise ValueError(f"{str(value)[:40]} is not an id")
    return value


def _place(point: dict[str, Any]) -> tuple[float, float]:
    check_number("lon", point["lon"], at_least=-180, at_most=180)
    check_number("lat", point["lat"], at_least=-90, at_most=90)
    return float(point["lon"]), float(point["lat"])


def _add(found: Extract, item: dict[str, Any], unnamed: dict[tuple[float, float], int]) -> None:
    own = item["id"]
    tags = {key: str(value).encode(errors="replace").decode() for key, value in item.get("tags", {}).items()}
    if item["type"] == "node" and "lon" in item:
        found.lonlat[own] = _place(item)
        if tags:
            found.node_tags[own] = tags
    elif item["type"] == "way":
        # "out geom" gives null for a node beyond its box, and "out tags geom" gives no ids.
        places = [point and _place(point) for point in item.get("geometry") or ()]
        nodes = item.get("nodes") or [unnamed.setdefault(at, -1 - len(unnamed)) if at else 0 for at in places]
        found.ways[own] = OsmWay(list(map(_id, nodes)), tags)
        if places:
            found.lonlat |= {node: at for node, at in zip(nodes, places, strict=True) if at}
    elif item["type"] == "relation":
        members = [(str(part["type"])[:1], _id(part["ref"]), str(part["role"])) for part in item.get("members", ())]
        found.relations[own] = Relation(members, tags)
