"""Write the files of a made-up town: `python make_town.py [FOLDER]`.

Five streets cross four, 400 m apart, and 290 people live at each crossing. Their 3,480 cars nearly fill the
30.6 lane-km, and 45% are nearest to the smallest exit. Another 40 people live on an island with no bridge.
"""

import json
import math
import sys
from pathlib import Path

KM_PER_DEGREE = math.radians(6371.0088)
ORIGIN_LON, ORIGIN_LAT = -30.0, 20.0  # open sea, so that nobody takes it for a real place
COLUMNS = {"Harbour": 0.0, "Mill": 0.4, "Market": 0.8, "School": 1.2, "Orchard": 1.6}
ROWS = {"Shore Street": 0.0, "High Street": 0.4, "Church Street": 0.8, "Hill Street": 1.2}
EXITS = {"West Bridge": ((-0.3, 0.4), 900), "North Road": ((0.8, 1.8), 1200), "East Highway": ((2.6, 0.4), 2400)}
ISLAND = (0.4, -0.6)


def lonlat(x_km, y_km):
    lon = ORIGIN_LON + x_km / (KM_PER_DEGREE * math.cos(math.radians(ORIGIN_LAT)))
    return [round(lon, 7), round(ORIGIN_LAT + y_km / KM_PER_DEGREE, 7)]


def ways():
    street = {"highway": "residential", "maxspeed": "40"}
    for name, y in ROWS.items():
        yield [(x, y) for x in COLUMNS.values()], {**street, "name": name}
    for name, x in COLUMNS.items():
        yield [(x, y) for y in ROWS.values()], {**street, "name": f"{name} Lane"}
    yield [(0.0, 0.4), EXITS["West Bridge"][0]], {"highway": "tertiary", "bridge": "yes", "maxspeed": "40"}
    yield [(0.8, 1.2), EXITS["North Road"][0]], {"highway": "secondary", "lanes": "2", "maxspeed": "60"}
    yield [(1.6, 0.4), EXITS["East Highway"][0]], {"highway": "primary", "lanes": "4", "maxspeed": "80"}
    yield [(0.0, 0.0), (-0.2, -0.1)], {"highway": "service", "name": "Quay"}
    yield [ISLAND, (0.6, -0.6)], {"highway": "track", "name": "Island Track"}
    yield [(0.4, 0.0), ISLAND], {"route": "ferry", "motor_vehicle": "no"}


def roads():
    ids = {point: i for i, point in enumerate(dict.fromkeys(point for line, _ in ways() for point in line), 1)}
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6" generator="make_town.py">']
    for point, number in ids.items():
        lon, lat = lonlat(*point)
        lines.append(f'  <node id="{number}" lat="{lat}" lon="{lon}"/>')
    for number, (line, tags) in enumerate(ways(), 1):
        lines += [f'  <way id="{number}">', "    " + "".join(f'<nd ref="{ids[point]}"/>' for point in line)]
        lines += ["    " + "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()), "  </way>"]
    return [*lines, "</osm>"]


def zones():
    features = []
    for name, x in COLUMNS.items():
        for side, y in (("South", -0.2), ("North", 0.6)):
            corners = [(x - 0.2, y), (x + 0.2, y), (x + 0.2, y + 0.8), (x - 0.2, y + 0.8), (x - 0.2, y)]
            geometry = {"type": "Polygon", "coordinates": [[lonlat(*corner) for corner in corners]]}
            features.append({"type": "Feature", "properties": {"name": f"{name} {side}"}, "geometry": geometry})
    return ['{"type": "FeatureCollection", "features": [', ",\n".join(map(json.dumps, features)), "]}"]


def main(folder):
    homes = [((x, y), 290) for x in COLUMNS.values() for y in ROWS.values()] + [(ISLAND, 40)]
    files = {
        "roads.osm": roads(),
        "population.csv": ["lon,lat,people", *("{},{},{}".format(*lonlat(*at), people) for at, people in homes)],
        "exits.csv": [
            "name,lon,lat,capacity_vph",
            *("{},{},{},{}".format(name, *lonlat(*at), capacity) for name, (at, capacity) in EXITS.items()),
        ],
        "zones.geojson": zones(),
        "response.csv": ["time_min,share", "0,0", "2,0.3", "5,0.8", "10,1"],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
