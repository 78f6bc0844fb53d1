"""SUMO as a controller's plant. It shares only the map and the routes with our model."""

import numpy as np

import ocp
from ocp.experiments.sumo.check import original_map
from ocp.experiments.sumo.importing import import_osm
from ocp.experiments.sumo.network import SumoNetwork
from ocp.experiments.sumo.trips import Cars
from ocp.problem.detours import orders_for
from ocp.problem.stresses import stressed

# A zone without an order is parked at this minute, after all that is measured.
_LATER_MIN = 500


class SumoPlant:
    """Each step drives the orders so far from time 0, and reads the counts until the step's end."""

    def __init__(self, case, stress, folder):
        self.case, self.folder, self.given = stressed(case, stress), folder, []
        self.measurement = ocp.Measurement(0)
        streets = self.case.loading.graph.streets
        import_osm(original_map(case, None), streets, folder)
        self.network = SumoNetwork(streets, np.flatnonzero(streets.links.is_open), folder, is_osm=True)

    def out_min(self, releases):
        """When each car is out, by exit. A stated capacity lies beyond the map, so cars queue for it on arrival."""
        told = {release.zone for release in releases}
        rest = [ocp.Release(zone, _LATER_MIN, _LATER_MIN) for zone in self.case.demand.zones if zone not in told]
        cars = Cars(self.case, orders_for(self.case, ocp.Plan([*releases, *rest])), 0)
        arrived_min, by_exit = cars.drive(self.network, "plant", 0, self.folder, is_osm=True).out_min, {}
        for way_out, section in zip(self.case.exits, self.case.street_model.exit_sections(self.exits), strict=True):
            own_min = np.sort(arrived_min[(cars.exit == section) & np.isfinite(arrived_min)])
            turn_min = 60 / way_out.capacity_vph * np.arange(own_min.size)
            by_exit[way_out.name] = turn_min + np.maximum.accumulate(own_min - turn_min)
        return by_exit

    @property
    def exits(self):
        return [way_out.name for way_out in self.case.exits]

    def step(self, decision):
        self.given += decision.releases
        counted = {name: (own < decision.until_min).sum() for name, own in self.out_min(self.given).items()}
        self.measurement = ocp.Measurement(decision.until_min, counted=counted)
        return self.measurement


def lived_in_sumo(case, plan, stress, folder, interval_min=5):
    """The decisions of a day, and when each car is out under them and under the fixed plan."""
    controller = ocp.Controller(case, policy="orders", plan=plan, interval_min=interval_min)
    plant, decisions = SumoPlant(case, stress, folder), []
    while not decisions or not decisions[-1].is_last:
        decisions.append(controller.step(plant.measurement))
        plant.step(decisions[-1])
    steered_min, fixed_min = (np.concatenate(list(plant.out_min(own).values())) for own in (plant.given, list(plan)))
    return decisions, steered_min, fixed_min
