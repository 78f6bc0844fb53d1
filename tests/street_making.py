"""Small cases with streets, written as the tables that a planner would edit. Places are in km."""

from itertools import pairwise

import numpy as np
import tomli_w
from map_making import lonlat, write_rows

import ocp
from ocp.evaluation import sampling
from ocp.models.streets.departures import departing
from ocp.problem.detours import orders_for

NETWORK = {"lane_km": 1e6, "diagram": "triangular", "free_speed_kmh": 60, "capacity_vph": 1600, "jam_density_vpkm": 120}


class Town:
    """Nodes are named by one letter and links by two. Traffic drives at 60 km/h, so a km takes a minute."""

    def __init__(self, folder, **nodes):
        self.folder, self.at = folder, nodes
        self.nodes = {
            name: dict(zip(("node_id", "x_coord", "y_coord"), (name, *lonlat(*at)), strict=True))
            for name, at in nodes.items()
        }
        self.links, self.homes, self.demand, self.exits, self.banned = {}, [], [], [], []

    def road(self, path, capacity=None, **columns):
        """Without a capacity, the junction rules apply to 1,600 veh/h a lane."""
        for tail, head in pairwise(path):
            row = {"link_id": tail + head, "from_node_id": tail, "to_node_id": head, "lanes": 1, "free_speed": 60}
            row["length"] = float(np.hypot(*np.subtract(self.at[head], self.at[tail])))
            row |= {"capacity": 1600, "assumed_capacity": 1600} if capacity is None else {"capacity": capacity}
            self.links[tail + head] = row | columns
        return self

    def exit(self, node, capacity_vph=None):
        self.nodes[node]["exit"] = node
        self.exits.append({"name": node} | ({"capacity_vph": capacity_vph} if capacity_vph else {}))
        return self

    def signal(self, node):
        self.nodes[node]["ctrl_type"] = "signal"
        return self

    def zone(self, node, vehicles, exits, name=None, **columns):
        """A zone that lives at one node. With several exits, it may be sent to any of them."""
        lon, lat = lonlat(*self.at[node])
        self.homes.append({"zone": name or node, "people": 1, "lon": lon, "lat": lat, "node_id": node})
        for way_out in exits.removesuffix("?"):
            distance_km = float(np.hypot(*np.subtract(self.at[way_out], self.at[node])))
            row = {"zone": name or node, "vehicles": vehicles, "distance_km": distance_km, "exit": way_out}
            self.demand.append(row | ({"route": way_out} if len(exits) > 1 else {}) | columns)
        return self

    def write(self, streets=(), **tables):
        files = {"nodes": "node.csv", "links": "link.csv", "homes": "homes.csv"}
        for name, rows in zip(files.values(), (self.nodes.values(), self.links.values(), self.homes), strict=True):
            write_rows(self.folder / name, list(rows))
        if self.banned:
            files["banned_turns"] = "banned_turns.csv"
            bans = [{"ib_link_id": a, "ob_link_id": b, "via_link_ids": " ".join(via)} for a, *via, b in self.banned]
            write_rows(self.folder / "banned_turns.csv", bans)
        write_rows(self.folder / "demand.csv", self.demand)
        document = {"format": 2, "name": "town", "network": NETWORK, "demand": {"table": "demand.csv"}}
        document |= {"exits": self.exits, "streets": files | dict(streets), **tables}
        (self.folder / "case.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
        return self.folder

    def case(self, streets=(), **tables):
        return ocp.load_case(self.write(streets, **tables))


def driven(case, plan=None):
    """A run of the simulator, and each vehicle's zone, departure and weight."""
    loading, orders = case.loading, orders_for(case, plan)
    fleet = loading.fleet(sampling.generator(0, sampling.REPLAY, sampling.FLEET))
    _, time_min, *legs, _ = departing(
        loading, case.street_model.route_book, fleet, orders, case.behaviour, 0 * case.demand.zone_vehicles
    )
    simulator = case.street_model.simulator(0)
    run = simulator.drive(loading.driveway[fleet.origin], time_min, fleet.vehicles, legs)
    return run, np.array(case.demand.zones)[loading.zone[fleet.origin]], time_min, fleet.vehicles


def out_min(case, plan=None):
    """Each zone's times out, in order."""
    run, zone, *_ = driven(case, plan)
    return {name: np.sort(run.out_min[zone == name]) for name in case.demand.zones}


def flow_vph(times_min, start_min, end_min):
    return 60 * ((times_min >= start_min) & (times_min < end_min)).sum() / (end_min - start_min)


def two_bridges(folder, **columns):
    """Zones a and b are nearest to the narrow bridge at X. The wide one at Y is 2 km further."""
    town = Town(folder, a=(0, 0), b=(0, 1), j=(1, 0), X=(2, 0), Y=(1, -3))
    town.road("aj", 3600).road("bj", 3600).road("jX", 600, name="Narrow Bridge").road("jY", 1200, name="Wide Bridge")
    return town.exit("X").exit("Y").zone("a", 300, "XY", **columns).zone("b", 600, "XY", **columns)
