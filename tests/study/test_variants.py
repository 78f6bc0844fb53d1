"""What the study solves, before any solving."""

import math

import numpy as np
import pytest
from typer.testing import CliRunner

from ocp.cli.main import app
from ocp.errors import InputError
from ocp.experiments.closed_loop import Run, Step
from ocp.experiments.study import bridges, paper, scale
from ocp.experiments.study.island import BRIDGES, FLOOD, Island
from ocp.experiments.study.runs import mean_paths


@pytest.mark.parametrize("size", [scale.FULL, scale.QUICK])
def test_both_scales_have_all_nine_rows_and_every_unit(size):
    table, floors, units = scale.variants(size, 1.0, 0.03)
    assert [(cell.alpha, cell.mixture) for cell in table] == list(paper.TABLE) and len(table) == 9
    assert len({cell.floor_min for cell in floors}) >= 3
    assert {unit for unit, _ in units} >= {"second", "hour"}
    # Whatever the unit, the variance over one of it is 0.03 squared.
    for unit, cell in units:
        assert cell.sigma**2 * {"second": 1 / 60, "minute": 1, "hour": 60}[unit] == pytest.approx(0.03**2)


def test_a_change_reaches_only_the_cases_that_it_fits():
    changes = {"exits.Knippelsbro.capacity_vph": 900, "cost.caught": 5, "network.lane_km": 2000, "hazard.floor_min": 10}
    island = Island(changes | {"demand.zones": 8})
    cases = island.mixed(1 / 3), island.load(BRIDGES, {"demand.zones": 12}), island.load(FLOOD, {})
    assert [case.network.lane_km for case in cases] == [2000] * 3
    assert [case.exits[0].capacity_vph for case in cases] == [None, 900, 900]
    assert [hasattr(case.cost, "terms") for case in cases] == [False, False, True]
    assert cases[0].demand.mean_distance_km == pytest.approx(4.99, abs=0.01)
    assert len(cases[1].demand.zones) == 8

    blind, _, aware = (job.case for job in bridges.flood_jobs(cases[2], 0).values())
    assert aware == cases[2] and blind.constraints == aware.constraints != ()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--set risk.alpha=0.5", "three values"),
        ("--set hazard.mixture=0.5", "three values"),
        ("--set hazard=null", "whole of hazard"),
        ("--set exits.Knippelsbro=null", "whole of exits"),
        ("--set network.lane_kms=1", "lane_km"),
        ("--set hazard.floor_min=0", "floor_min"),
        ("--set cost.caugt=1", "caught"),
        ("--seed -1", "--seed"),
        ("--out taken", "is a file"),
    ],
)
def test_bad_input_is_refused_before_any_solve(flags, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ocp.experiments.study.amager.run_all", lambda *_, **__: pytest.fail("it began to solve"))
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(app, f"reproduce --quick {flags}".split(), catch_exceptions=False)
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


def test_a_finished_run_counts_as_zero_and_a_failed_step_not_at_all():
    def run(*switches):
        blank = dict.fromkeys(Step._fields)
        return Run(None, tuple(Step(**blank | {"switch_min": t, "cutoff_km": t and 2 * t}) for t in switches))

    paths = mean_paths([run(3.0, None, 1.0), run(1.0, 0.5)])
    assert paths["switch_min"].tolist() == [2, 0.5, 0.5, 0]
    assert np.array_equal(paths["cutoff_km"], 2 * paths["switch_min"])
    assert paths["holding_share"].tolist() == [1, 1, 0.5, 0]
    assert math.isnan(mean_paths([run(None)])["switch_min"][0])
