"""Families of objectives on which the default method goes wrong without one of its rules."""

import numpy as np
import pytest
from recorders import Recorder
from scipy.optimize import rosen

from benchmarks.awkward import noisy_well
from dftr import minimize
from dftr.models.limited_memory import Compact

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:test_default_guards")
each_seed = pytest.mark.parametrize("seed", range(10))


@each_seed
def test_a_tiny_start_does_not_make_a_variable_tiny(seed):
    rng = np.random.default_rng(seed)
    x0 = rng.normal(size=(n := rng.integers(2, 5)))
    x0[0] *= 10 ** rng.uniform(-14, -4)
    jac = [None, lambda x: 2 * (x - 1) + 4 * (x.sum() - n) ** 3][rng.integers(2)]
    result = minimize(
        lambda x: np.sum((x - 1) ** 2) + (x.sum() - n) ** 4, x0, jac=jac, interpolate=False
    )
    assert result.success
    assert result.fun < 1e-8


@each_seed
def test_a_steep_start_without_interpolation(seed):
    rng = np.random.default_rng(seed)
    x0 = rng.uniform(20, 200, rng.integers(1, 4))
    with np.errstate(over="ignore"):
        result = minimize(lambda x: np.cosh(x - 1).sum(), x0, interpolate=False)
    assert result.success
    assert result.fun == pytest.approx(x0.size)


@each_seed
def test_a_valley_far_from_the_origin_earns_no_false_success(seed):
    rng = np.random.default_rng(seed)
    centre = 10 ** rng.uniform(3, 11)
    result = minimize(lambda x: rosen(x - centre), centre + rng.normal(size=2))
    assert result.fun < 1e-4 or not result.success


@pytest.mark.parametrize("seed", range(30))
def test_a_pole_off_the_origin_is_no_success(seed):
    rng = np.random.default_rng(seed)
    pole = rng.normal(size=rng.integers(1, 4))
    shape = [np.log, lambda t: -(t**-0.1)][rng.integers(2)]
    x0 = rng.normal(size=pole.size)
    assert not minimize(lambda x: shape((x - pole) @ (x - pole) + 1e-300), x0, maxfev=2000).success


@each_seed
def test_a_wide_step_of_a_staircase_is_left(seed):
    rng = np.random.default_rng(seed)
    width = 10 ** rng.uniform(0, 0.6)
    x0 = 0.1 * rng.normal(size=2)
    result = minimize(lambda x: np.sum((np.round(x / width) * width - 7) ** 2), x0)
    assert result.fun <= 8 * width**2


def test_rounded_values_cost_under_three_times_exact_ones():
    starts = np.random.default_rng(0).normal(size=(10, 2))
    rounded = [minimize(lambda x: round(rosen(x), 5), x0).nfev for x0 in starts]
    assert np.median(rounded) < 3 * np.median([minimize(rosen, x0).nfev for x0 in starts])


def true_errors(make, seeds):
    """Return the true value, less the minimum of 0, at the end of each seeded noisy run."""
    cases = [make(np.random.default_rng(seed)) for seed in range(seeds)]
    return np.array([true(minimize(seen, x0).x) for true, seen, x0 in cases])


@pytest.mark.parametrize("random", [True, False])
def test_averaging_goes_far_below_heavy_noise(random):
    def make(rng):
        def seen(x):
            return x @ x + 0.3 * (rng.normal() if random else np.sqrt(2) * np.sin(1e13 * x.sum()))

        return lambda x: x @ x, seen, 1 + rng.random(3)

    assert np.median(true_errors(make, 15)) < 0.3 / 10


@pytest.mark.parametrize("seed", range(20))
def test_a_noisy_well_that_is_narrower_than_the_first_intervals(seed):
    case = noisy_well(np.random.default_rng(seed))
    result = minimize(case.fun, case.x0, interpolate=False)
    assert case.right(result.x, result.fun) or not result.success


@pytest.mark.parametrize("seed", range(5))
def test_stray_undefined_values_are_no_edge(seed):
    rng = np.random.default_rng(seed)
    x0 = rng.normal(size=3)
    calls = iter(rng.random(10_000))

    def fun(x):
        return np.nan if (x != x0).any() and next(calls) < 0.1 else np.abs(x - 1).sum()

    result = minimize(fun, x0, maxfev=4000)
    assert "edge" not in result.message
    assert result.fun < 1e-3


def test_a_wall_that_shortens_the_first_moves_hides_no_slope():
    normal = np.random.default_rng(6).uniform(0.2, 2, 3)
    result = minimize(lambda x: (x - 2) @ (x - 2) if normal @ x < 0.5 else 1e10, np.zeros(3))
    assert result.fun == pytest.approx((2 * normal.sum() - 0.5) ** 2 / (normal @ normal), rel=1e-3)


@pytest.mark.parametrize("x0", [(1, 1), (100, 0.75), (1, 30)])
def test_a_rate_that_has_run_off_is_brought_back(x0):
    t = np.array([1, 2, 3, 5, 7, 10])
    y = 200 * (1 - np.exp(-0.55 * t))
    result = minimize(lambda x: np.sum((x[0] * (1 - np.exp(-x[1] * t)) - y) ** 2), x0)
    assert result.x == pytest.approx([200, 0.55], rel=1e-4)


@pytest.mark.parametrize("n", [110, 140, 160, 190])
def test_an_overflow_is_not_taken_for_an_edge(n):
    def both(x):
        return np.sum(np.exp(x) - x), np.exp(x) - 1

    result = minimize(both, np.linspace(-50, 50, n), jac=True, maxfev=6000)
    assert result.success
    assert result.fun == pytest.approx(n)


def test_without_interpolation_few_calls_come_one_at_a_time():
    singles = []
    for x0 in np.random.default_rng(0).uniform(0, 0.5, (5, 12)):
        widths = []
        result = minimize(
            lambda x, widths=widths: widths.append(x.size) or rosen(x),
            x0,
            vectorized=True,
            interpolate=False,
        )
        singles.append(widths.count(x0.size) / result.nit)
    assert np.mean(singles) < 1.5


def test_a_singular_compact_matrix_raises_nothing():
    gram = np.ones((2, 2))
    assert np.isfinite(Compact(1.0, gram, gram, gram).curvature(1.0, np.ones(2)))


@each_seed
def test_a_norm_of_linear_residuals_takes_few_gradients(seed):
    rng = np.random.default_rng(seed)
    A, solution = rng.normal(size=(6, 6)) + 3 * np.eye(6), rng.normal(size=6)
    fun = Recorder(lambda x: np.abs(A @ (x - solution)).sum())
    assert "on a kink" in minimize(fun, solution + rng.normal(size=6)).message
    assert min(fun.values[: 40 * 7]) < 1e-5 * fun.values[0]
