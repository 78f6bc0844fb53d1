"""Both simulators against a MATSim run, and the benchmark's own arithmetic against a run worked by hand."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from map_making import STREET, Sketch, lonlat
from public_data import DATA
from pytest import approx

from ocp import InputError

ROOT = Path(__file__).parents[2]
AMAGER = DATA / "amager"
compare = runpy.run_path(str(ROOT / "benchmarks" / "matsim_amager.py"))["compare"]


@pytest.mark.public_data
def test_amager():
    _, times = compare(*(AMAGER / name for name in ("matsim_network.xml.gz", "matsim_trips_60min.csv.gz", "exits.csv")))
    matsim, ours = times["MATSim"], times["bathtub"]
    # MATSim's own curve of arrivals checks how the trips were read.
    minute, share = np.loadtxt(AMAGER / "matsim_arrivals_60min.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T
    assert matsim[:3] == approx((minute @ share, minute[share.cumsum() >= 0.9][0], minute[-1]), abs=1)
    assert times["streets"][:3] == approx(matsim[:3], rel=0.02)
    assert ours.mean_min == approx(matsim.mean_min, rel=0.03)
    assert ours.clear90_min == approx(matsim.clear90_min, rel=0.03)
    assert ours.clear100_min == approx(matsim.clear100_min, rel=0.08)
    assert times["exits pooled"].clear100_min < 0.75 * matsim.clear100_min


def small_run(folder, last_trip="07:30:00;00:05:00;2000;{};{};1;e; Car"):
    """At 07:00, 30 cars drive 1 km west and 10 drive 3 km east. One more leaves at 07:30. Exits pass 1 car a minute."""
    one_way = STREET | {"maxspeed": "60", "oneway": "yes"}
    ways = [([(1, 0.1), (1, 0)], one_way), ([(1, 0), (0, 0)], one_way), ([(1, 0), (4, 0)], one_way)]
    sketch, home = Sketch(folder).roads(ways), lonlat(1, 0)
    exits = "name,lon,lat,capacity_vph,matsim_link\nWest,{},{},60,w\nEast,{},{},60,e\n"
    trips = [
        "dep_time;trav_time;traveled_distance;start_x;start_y;start_link;end_link;main_mode",
        *["07:00:00;00:10:00;1000;{};{};1;w;car"] * 30,
        *["07:00:00;00:20:00;3000;{};{};1;e;car"] * 10,
        "06:00:00;09:00:00;500;{};{};1;elsewhere;walk",
        last_trip,
    ]
    sketch.file("exits", "exits.csv", exits.format(*lonlat(0, 0), *lonlat(4, 0)))
    sketch.file("trips", "trips.csv", "\n".join(trip.format(*home) for trip in trips))
    return compare(*(sketch.files[key] for key in ("roads", "trips", "exits")))[1]


def test_another_run_by_hand(tmp_path, capsys):
    times = small_run(tmp_path)
    assert "1 trip(s) by 'walk' are left out" in capsys.readouterr().err
    assert times["MATSim"] == approx(((300 + 200 + 35) / 41, 20, 35, (300 + 200 + 5) / 41))
    # Each group waits half its own length at its exit.
    assert times["bathtub"].mean_min == approx((30 * (1 + 15) + 10 * (3 + 5) + 32.5) / 41, rel=2e-3)
    assert times["bathtub"].clear100_min == approx(33, rel=2e-3)
    assert times["no exit capacities"].mean_min == approx((30 * 1 + 10 * 3 + 32) / 41, rel=2e-3)
    # On the streets the last car's trip is the map's 3 km, and not the table's 2.
    assert times["streets"].mean_min == approx((30 * 1 + 10 * 3 + 33) / 41, rel=2e-3)


@pytest.mark.parametrize(
    ("trip", "cause"),
    [
        ("07:30:00;00:05:00;2000;{};{};1;x;car", "link 'x'"),
        ("7.30;00:05:00;2000;{};{};1;e;car", "not a time"),
        ("07:30:00;00:05:00;nan;{};{};1;e;car", "NaN"),
    ],
)
def test_a_trip_that_cannot_be_replayed_is_named(tmp_path, trip, cause):
    with pytest.raises(InputError, match=rf"trips\.csv, line 43: .*{cause}"):
        small_run(tmp_path, trip)
