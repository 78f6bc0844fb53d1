"""Roads from an OpenStreetMap extract."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

from ocp.errors import InputError
from ocp.places.roads import Roads
from ocp.places.ways import RoadRules, connect, interpret


def read_osm(path: Path, form: str, rules: RoadRules) -> tuple[Roads, Counter[str]]:
    """The roads in longitude and latitude, and a tally of ways. `form` is osmium's name for the file's format."""
    import osmium

    # osmium would download a name that looks like a URL. An absolute path never does.
    source = osmium.io.File(str(path.resolve()), form)
    ways, lonlat = [], {}
    try:
        for way in osmium.FileProcessor(source, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("highway")):
            if way.visible and (meaning := interpret(dict(way.tags), rules)):
                ways.append((str(way.id), [node.ref for node in way.nodes], meaning))
                lonlat.update({node.ref: (node.lon, node.lat) for node in way.nodes if node.location.valid()})
        # A second pass, unlike osmium's own index, copes with ways before nodes and with editors' negative ids.
        wanted = {node for _, nodes, _ in ways for node in nodes}
        for node in osmium.FileProcessor(source, osmium.osm.NODE):
            if node.id in wanted and node.location.valid():
                lonlat[node.id] = (node.lon, node.lat)
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path}: is not a valid OpenStreetMap file: {error}") from None
    if ways and not lonlat:
        raise InputError(f"{path}: has roads but none of their nodes: export it with the nodes")
    return connect(ways, lonlat)
