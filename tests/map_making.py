"""Small maps for tests, laid out in km east and north of a point on the equator."""

import csv
import json
import math
from pathlib import Path
from xml.sax.saxutils import quoteattr

from ocp.files.case.case_file import load_case
from ocp.files.maps import build_case

KM_PER_DEGREE = math.radians(6371.0088)
ORIGIN_LON = 9.0  # the middle of UTM zone 32, where the easting is 500,000 m
STREET = {"highway": "residential"}
TOWN = Path(__file__).parents[1] / "examples" / "town"


def lonlat(x_km, y_km):
    return [ORIGIN_LON + x_km / KM_PER_DEGREE, y_km / KM_PER_DEGREE]


def osm(ways, missing=()):
    """The text of a map. Each way is (points, tags); the nodes at `missing` are left out."""
    ids = {point: i for i, point in enumerate(dict.fromkeys(p for line, _ in ways for p in line), 1)}
    parts = [
        '<node id="{}" lon="{:.7f}" lat="{:.7f}"/>'.format(i, *lonlat(*p)) for p, i in ids.items() if p not in missing
    ]
    for number, (line, tags) in enumerate(ways, 1):
        inner = [f'<nd ref="{ids[p]}"/>' for p in line] + [f'<tag k="{k}" v={quoteattr(v)}/>' for k, v in tags.items()]
        parts.append(f'<way id="{number}">{"".join(inner)}</way>')
    return "\n".join(['<osm version="0.6">', *parts, "</osm>"])


def ring(*points):
    return [lonlat(*point) for point in (*points, points[0])]


def box(west, south, east, north):
    return {"type": "Polygon", "coordinates": [ring((west, south), (east, south), (east, north), (west, north))]}


def collection(*features, crs=None):
    """GeoJSON from (geometry, properties) pairs."""
    items = [{"type": "Feature", "geometry": geometry, "properties": own} for geometry, own in features]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "FeatureCollection", "features": items, **named})


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


class Sketch:
    """A place in a folder. At first: a 4 km street, 100 people 1 km along it, and an exit at its far end."""

    def __init__(self, folder):
        self.folder, self.out, self.files = folder, folder / "out", {}
        self.roads([([(0, 0), (4, 0)], STREET)]).homes((1, 0, 100)).exits(East=(4, 0))

    def file(self, key, name, content):
        self.files[key] = self.folder / name
        self.files[key].write_bytes(content if isinstance(content, bytes) else content.encode())
        return self

    def roads(self, ways, missing=()):
        return self.file("roads", "roads.osm", osm(ways, missing))

    def homes(self, *homes):
        rows = ("{},{},{}\n".format(*lonlat(x, y), people) for x, y, people in homes)
        return self.file("population", "people.csv", "lon,lat,people\n" + "".join(rows))

    def exits(self, **exits):
        rows = ("{},{},{}\n".format(name, *lonlat(*point)) for name, point in exits.items())
        return self.file("exits", "exits.csv", "name,lon,lat\n" + "".join(rows))

    def build(self, **options):
        return build_case(**self.files, out=self.out, **{"vehicles_per_person": 1, **options})

    def case(self, **options):
        return load_case(self.build(**options).case)


def said(report, words):
    return any(words in warning for warning in report.warnings)
