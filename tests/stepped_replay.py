"""A result's paths.csv, driven in steps of one second by MATSim's rules. It shares no code with the package."""

import tomllib
from collections import defaultdict, deque
from itertools import pairwise

import numpy as np
from map_making import read_rows


class Queue:
    def __init__(self, free_s, capacity_vps, room):
        self.free_s, self.capacity_vps, self.room = free_s, capacity_vps, room
        self.cars, self.next_s, self.stuck_s = deque(), 0.0, 0


def network(folder):
    links = {}
    for row in read_rows(folder / "link.csv"):
        length_km, lanes = float(row["length"]), float(row["lanes"])
        free_s, capacity_vps = 3600 * length_km / float(row["free_speed"]), lanes * float(row["capacity"]) / 3600
        link = Queue(free_s, capacity_vps, max(length_km * lanes / 0.0075, 1, (free_s + 1) * capacity_vps))
        ends = row["from_node_id"], row["to_node_id"]
        links[ends] = min(links.get(ends, link), link, key=lambda own: own.free_s)
    exits = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))["exits"]
    return links | {way["name"]: Queue(0, way["capacity_vph"] / 3600, 2) for way in exits}


def replay(folder):
    """The mean, 90% and last time until out, and the mean time on the road, in minutes, for one order a zone."""
    queues, rng = network(folder), np.random.default_rng(0)
    order_s = {row["zone"]: 60 * float(row["start_min"]) for row in read_rows(folder / "plan.csv")}
    cars, owed = [], 0.5
    for row in read_rows(folder / "paths.csv"):
        path = [*(queues[ends] for ends in pairwise(row["nodes"].split())), queues[row["exit"]]]
        count, owed = divmod(owed + float(row["vehicles"]), 1)
        cars += [(order_s[row["zone"]], path)] * int(count)
    homes = defaultdict(lambda: Queue(0, 1e9, 0))
    for start_s, path in sorted((cars[i] for i in rng.permutation(len(cars))), key=lambda car: car[0]):
        homes[path[0]].cars.append((start_s, start_s, path, 0))

    busy, out, now = dict.fromkeys(homes.values()), [], 0
    while busy:
        now += 1
        ready = [queue for queue in busy if queue.cars[0][0] < now and queue.next_s < now]
        # Feeders of a full link take turns by chance, in proportion to their capacities.
        luck = rng.exponential(size=len(ready)) / [min(queue.capacity_vps, 0.5) for queue in ready]
        for queue in map(ready.__getitem__, luck.argsort()):
            while queue.cars and max(queue.cars[0][0], queue.next_s) < now:
                ready_s, start_s, path, step = queue.cars[0]
                if step < len(path) and len(path[step].cars) >= path[step].room:
                    queue.stuck_s += 1
                    if queue.stuck_s <= 10 or not step:
                        break
                left_s = max(ready_s, queue.next_s, now - 2)
                queue.cars.popleft()
                queue.next_s, queue.stuck_s = left_s + 1 / queue.capacity_vps, 0
                if step == len(path):
                    out.append((left_s, left_s - start_s))
                else:
                    path[step].cars.append((left_s + path[step].free_s, start_s, path, step + 1))
                    busy[path[step]] = None
            if not queue.cars:
                del busy[queue]
    out_min, road_min = np.array(out).T / 60
    return out_min.mean(), np.quantile(out_min, 0.9), out_min.max(), road_min.mean()
