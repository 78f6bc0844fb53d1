"""The estimator's numerics against closed forms."""

import numpy as np
import pytest
from mpc_cases import valley
from pytest import approx

from ocp.mpc.estimation import smoother
from ocp.mpc.estimation.evidence import Track
from ocp.mpc.estimation.outcomes import Outcome
from ocp.mpc.estimation.sensors import COUNT, Sensor, Series, Site


@pytest.mark.parametrize("seed", range(3))
def test_on_a_linear_model_it_gives_the_kalman_filters_mean_and_covariance(seed):
    rng = np.random.default_rng(seed)
    slopes = 3 * rng.standard_normal((3, 4))
    seen = slopes @ np.array([1.5, -1.0, 0.5, 1.0])
    priors, errors = rng.standard_normal((1000, 4)), rng.standard_normal((1000, 3))
    priors[0] = errors[0] = 0
    fit = smoother.fitted(priors, priors, errors, np.ones(4, dtype=bool), lambda some: some @ slopes.T - seen)
    covariance = np.linalg.inv(np.eye(4) + slopes.T @ slopes)
    assert fit.members[0] == approx(covariance @ slopes.T @ seen, abs=0.05)
    assert np.cov(fit.members.T) == approx(covariance, abs=0.1)


def test_readings_that_only_bound_a_parameter_leave_its_other_side_open():
    rng = np.random.default_rng(0)
    priors, errors = rng.standard_normal((400, 1)), rng.standard_normal((400, 1))
    priors[0] = errors[0] = 0
    members = priors
    for _ in range(3):
        members = smoother.fitted(
            members, priors, errors, np.ones(1, dtype=bool), lambda z: 20 * np.minimum(z, 0)
        ).members
    assert members[0, 0] == 0
    assert np.quantile(members, 0.95) == approx(np.quantile(priors, 0.95))
    assert np.quantile(members, 0.05) > -0.25


def test_errors_like_those_that_it_assumes_are_whitened(tmp_path):
    times_min, site, rng = np.arange(5.0, 65, 5), Site("exit", "X"), np.random.default_rng(0)
    track = Track(Sensor(site, COUNT), Series(times_min, 10 * times_min, 60), valley(tmp_path).case(), 60, 5)
    # Half a minute's traffic at each reading, 1% and two vehicles, and a drift that is as large after 12.5 min.
    own = np.sqrt(5**2 + (0.1 * times_min) ** 2 + 2**2) * rng.standard_normal((4000, 12))
    drift = np.cumsum(5 * np.sqrt(5 / 12.5) * rng.standard_normal((4000, 12)), axis=1)
    days = [np.insert([times_min, counts], 0, 0, axis=1) for counts in 10 * times_min + own + drift]
    misfits = track.misfits([Outcome({site: day}, 0, 0, None, None, False) for day in days])
    assert np.cov(misfits.T) == approx(np.eye(12), abs=0.08)
