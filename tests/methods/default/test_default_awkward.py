"""Kinks, edges, limits and heavy noise, each with an answer that is known independently."""

import numpy as np
import pytest
import scipy.optimize
from recorders import Recorder, inside
from scipy.special import expit

from benchmarks import awkward, traps
from benchmarks.traps import cone, maximum_of_quadratics
from dftr import minimize

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:benchmarks.awkward")
each_seed = pytest.mark.parametrize("seed", range(4))


def polytope(rng):
    return traps.polytope(rng, most=5)


def ball(rng):
    return traps.ball(rng, most=5)


def solved(kind, seed, **options):
    case = kind(np.random.default_rng(seed))
    result = minimize(case.fun, case.x0, bounds=case.bounds, maxfev=8000, **options)
    assert case.right(result.x, result.fun), result
    assert result.success, result
    return result


@each_seed
@pytest.mark.parametrize("kind", awkward.KINDS)
def test_each_kind_is_solved(kind, seed):
    solved(awkward.KINDS[kind], seed)


@each_seed
@pytest.mark.parametrize("kind", [polytope, ball])
def test_a_minimum_on_an_edge_is_named(kind, seed):
    assert "on the edge" in solved(kind, seed).message


@each_seed
@pytest.mark.parametrize("kind", [maximum_of_quadratics, cone, awkward.absolute_deviations])
def test_a_minimum_on_a_kink_is_named(kind, seed):
    assert "on a kink" in solved(kind, seed).message


@each_seed
@pytest.mark.parametrize("noise", [None, 0.01])
@pytest.mark.parametrize("centre", [0.0, 100.0, 1e4])
def test_a_noisy_well_earns_no_false_success_wherever_it_lies(centre, noise, seed):
    case = awkward.noisy_well(np.random.default_rng(seed), centre)
    result = minimize(case.fun, case.x0, noise=noise)
    assert case.right(result.x, result.fun) or not result.success


@each_seed
def test_a_limit_is_not_pursued_for_long(seed):
    assert solved(awkward.separable_logistic, seed).nfev < 800


def test_basinhopping_keeps_the_minimum_of_ackleys_function():
    def ackley(x):
        ripples = np.exp(np.mean(np.cos(2 * np.pi * x)))
        return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - ripples

    result = scipy.optimize.basinhopping(
        ackley, [3, 3], niter=50, stepsize=1, minimizer_kwargs={"method": minimize}, rng=0
    )
    assert result.fun < 1e-4


@each_seed
def test_single_precision_with_a_gradient_stops_at_its_precision(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(200, 5))
    rows *= np.where(rng.random(200) < expit(rows.sum(axis=1)), -1, 1)[:, None]

    def loss(x, dtype):
        margins = rows.astype(dtype) @ x.astype(dtype)
        return np.logaddexp(0, margins).mean(), expit(margins) @ rows.astype(dtype) / 200

    best = scipy.optimize.minimize(loss, np.zeros(5), args=(float,), jac=True, tol=1e-10).fun
    result = minimize(loss, np.zeros(5), args=(np.float32,), jac=True)
    assert result.success
    assert loss(result.x, float)[0] == pytest.approx(best, rel=1e-6)
    assert result.nfev < 60


@each_seed
@pytest.mark.parametrize("interpolate", [True, False])
@pytest.mark.parametrize("kind", [polytope, ball, maximum_of_quadratics, awkward.sampled_periodic])
def test_no_phase_leaves_the_bounds(kind, interpolate, seed):
    case = kind(rng := np.random.default_rng(seed))
    lower, upper = case.x0 + [[-1], [1]] * rng.choice([0.05, 0.5, 4], (2, len(case.x0)))
    fun = Recorder(inside(case.fun, lower, upper))
    bounds = scipy.optimize.Bounds(lower, upper)
    result = minimize(fun, case.x0, bounds=bounds, interpolate=interpolate, maxfev=1500)
    assert result.fun < fun.values[0]


@pytest.mark.slow
def test_cancellation_never_supplies_the_answer():
    for seed in range(20):
        case = awkward.cancelling_limit(np.random.default_rng(seed))
        result = minimize(case.fun, case.x0)
        assert case.right(result.x, result.fun), seed
