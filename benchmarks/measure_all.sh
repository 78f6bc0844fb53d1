#!/bin/sh
# Measure every figure that the manual publishes, and draw its pictures. Each job's output goes to OUT/NAME.log.
#
#     sh benchmarks/measure_all.sh DATA OUT [timings] [results] [pictures]
#
# DATA holds the public data, and OUT should be a new folder. `timings` needs a machine with nothing else to do.
# `results` runs two jobs at a time, and `pictures` draws from what it wrote. It needs Chromium, and the extras
# app, benchmarks, sumo and test.
set -eu
DATA=$(cd "${1:?give the folder of public data}" && pwd)
mkdir -p "${2:?give a folder for the output}"
OUT=$(cd "$2" && pwd)
shift 2
cd "$(dirname "$0")/.."
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 COLUMNS=120
rm -f "$OUT/failed"

ocp() { python -m ocp "$@"; }

# One job that fails does not cost the others their run.
job() {
    label=$1
    shift
    echo "$label" >&2
    "$@" >"$OUT/$label.log" 2>&1 || echo "$label" >>"$OUT/failed"
}

tutorial() {
    town=examples/town
    ocp build --roads $town/roads.osm --population $town/population.csv --exits $town/exits.csv \
        --zones $town/zones.geojson --mobilisation $town/response.csv --out "$OUT/town" &&
        ocp simulate "$OUT/town" &&
        ocp solve "$OUT/town" --policy orders --out "$OUT/orders" &&
        cat "$OUT/orders/orders.csv" &&
        ocp check "$OUT/orders" --calibrate &&
        ocp stress "$OUT/orders"
}

timings() {
    job speed python benchmarks/speed.py
    job linked-speed python benchmarks/linked.py speed
    job metropolis python benchmarks/metropolis.py "$OUT/metropolis"
    job orders python benchmarks/orders.py "$DATA" "$OUT/all-places" places
    job day-speed python benchmarks/on_the_day.py "$DATA" "$OUT/days" speed
    job studies python benchmarks/studies.py "$DATA" "$OUT/studies"
    job streets python benchmarks/streets.py --roads "$DATA/amager/matsim_network.xml.gz" \
        --population "$DATA/amager/population_points.geojson" --exits "$DATA/amager/exits.csv" --vehicles-per-person 0.24
}

results() {
    job places-porto-alegre python benchmarks/real_places.py "$DATA" "$OUT/places" porto-alegre contraflow held-out &
    job tutorial tutorial
    for table in stability ablation; do job $table python benchmarks/orders.py "$DATA" "$OUT/all-places" $table; done
    job places-amager python benchmarks/real_places.py "$DATA" "$OUT/places" amager roxborough
    job matsim python benchmarks/matsim_amager.py --network "$DATA/amager/matsim_network.xml.gz" \
        --trips "$DATA/amager/matsim_trips_60min.csv.gz" --exits "$DATA/amager/exits.csv"
    for part in search rule; do job linked-$part python benchmarks/linked.py $part; done
    job linked-streets python benchmarks/linked.py streets "$DATA" "$OUT/fitted"
    job junctions python benchmarks/junctions.py
    job uxsim python benchmarks/uxsim_town.py --no-lag
    for name in amager amager-flood; do job "solve-$name" ocp solve $name; done
    for name in amager amager-flood three-cohorts light-load rectangle dumbbell; do job "verify-$name" ocp verify $name; done
    job verify-heavy-load ocp verify light-load --set demand.vehicles=9000
    wait
    # These use every core.
    for table in days ordinary sumo; do job day-$table python benchmarks/on_the_day.py "$DATA" "$OUT/days" $table; done
    job study ocp reproduce --out "$OUT/study"
    job optimum python benchmarks/optimum.py --first 200 --cases 24 --trials 3000
}

pictures() {
    job picture-model python benchmarks/pictures.py model
    job picture-town python benchmarks/pictures.py town "$OUT/orders"
    job picture-matsim python benchmarks/pictures.py matsim "$DATA"
    job picture-sumo python benchmarks/pictures.py sumo "$OUT/places"
    job screenshots python benchmarks/screenshots.py "$OUT/orders" "$OUT/places/porto-alegre-0.02/orders"
}

[ $# -gt 0 ] || set -- timings results pictures
for part in "$@"; do
    case $part in
    timings | results | pictures) $part ;;
    *) echo "There is no part $part: choose timings, results or pictures." >&2 && exit 2 ;;
    esac
done
[ ! -e "$OUT/failed" ] || { echo "These jobs failed:" && cat "$OUT/failed" && exit 1; }
