"""Roads from an OpenStreetMap extract."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.places.roads import SIGNAL, Restriction, Roads
from ocp.places.ways import RoadRules, connect, interpret

UNREAD_RESTRICTIONS = "unread restrictions"
# Signals of these kinds leave the road green, or only warn.
_IDLE_SIGNALS = ("blinker", "continuous_green", "emergency", "ramp_meter", "crossing", "pedestrian_crossing")


def read_osm(path: Path, form: str, rules: RoadRules) -> tuple[Roads, Counter[str]]:
    """The roads in longitude and latitude, and a tally of ways. `form` is osmium's name for the file's format."""
    import osmium

    # osmium would download a name that looks like a URL. An absolute path never does.
    source = osmium.io.File(str(path.resolve()), form)
    ways, lonlat, signs = [], {}, {}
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
                sign = node.tags.get("highway")
                if sign in (SIGNAL, "stop", "give_way") and node.tags.get(SIGNAL) not in _IDLE_SIGNALS:
                    signs[node.id] = sign
        relations = osmium.FileProcessor(source, osmium.osm.RELATION)
        rules_read = [_restrictions(each) for each in relations.with_filter(osmium.filter.KeyFilter("type"))]
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path}: is not a valid OpenStreetMap file: {error}") from None
    if ways and not lonlat:
        raise InputError(f"{path}: has roads but none of their nodes: export it with the nodes")
    roads, tally = connect(ways, lonlat, signs, [rule for own in rules_read for rule in own or ()])
    return roads, tally + Counter({UNREAD_RESTRICTIONS: rules_read.count(None)})


def _restrictions(relation: Any) -> list[Restriction] | None:
    """The turns that a relation rules for cars. None for a restriction that does not turn at a single node."""
    tags = relation.tags
    rule = tags.get("restriction:motorcar") or tags.get("restriction:motor_vehicle") or tags.get("restriction") or ""
    if not relation.visible or not rule.startswith(("no_", "only_")) or "motorcar" in tags.get("except", ""):
        return []
    before, via, after = (
        [member.ref for member in relation.members if (member.role, member.type) == wanted]
        for wanted in (("from", "w"), ("via", "n"), ("to", "w"))
    )
    kind = rule.startswith("only_"), rule.endswith("u_turn")
    return [Restriction(str(a), via[0], str(b), *kind) for a in before for b in after] if via else None
