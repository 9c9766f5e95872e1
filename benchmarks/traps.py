"""Seeded families of objectives, each with a feature that some rule of the default method is for.

A family maps a random generator to a `Case`. The ablation runs them, and so do the tests.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
from scipy.optimize import rosen, rosen_der
from scipy.special import expit, huber

from benchmarks import awkward
from benchmarks.awkward import Case, Random
from dftr._types import Function, Vector

Family = Callable[[Random], Case]
FAMILIES: dict[str, Family] = {kind.__name__: kind for kind in awkward.KINDS.values()}


def family(make: Family) -> Family:
    """List a family under its name."""
    return FAMILIES.setdefault(make.__name__, make)


def below(limit: float, true: Function, x0: Any, seen: Any = None, **options: Any) -> Case:
    """Return the case whose answers are right where `true` is below a limit."""
    bounds = options.pop("bounds", None)
    return Case(seen or true, x0, lambda x, _: true(x) < limit, bounds, options)


def decades(rng: Random, low: float, high: float, size: int | None = None) -> Any:
    """Return numbers whose logarithms are uniform."""
    return 10 ** rng.uniform(low, high, size)


def bowl(rng: Random, most: int = 6) -> tuple[Function, Vector]:
    """Return a smooth convex function whose least value is 0, and a start."""
    n = rng.integers(2, most + 1)
    root = decades(rng, 0, 1.5, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    centre = 2 * rng.normal(size=n)

    def fun(x: Vector) -> float:
        return np.sum((root @ (x - centre)) ** 2 + 0.1 * (x - centre) ** 4)

    return fun, centre + 2 * rng.normal(size=n)


def pyramid(rng: Random) -> tuple[Function, Vector]:
    """Return a sum of absolute values whose least value is 0, and a start."""
    n = rng.integers(2, 6)
    A, tip = rng.normal(size=(n + rng.integers(4), n)), rng.normal(size=n)
    return lambda x: np.abs(A @ (x - tip)).sum(), tip + 2 * rng.normal(size=n)


@family
def smooth_bowl(rng: Random) -> Case:
    """Return a function with no trap, and a constant added to it."""
    (fun, x0), offset = bowl(rng, 10), rng.choice([0, 1, -1e3])
    return below(1e-6, fun, x0, lambda x: fun(x) + offset)


@family
def valley_with_gradient(rng: Random) -> Case:
    """Return Rosenbrock's function, times any constant, with its gradient."""
    size, x0 = decades(rng, -8, 8), rng.uniform(-2, 3, rng.integers(2, 4))
    return below(1e-8, rosen, x0, lambda x: size * rosen(x), jac=lambda x: size * rosen_der(x))


@family
def unlike_sizes(rng: Random) -> Case:
    """Return a function whose variables have unlike sizes, from a start that may hide them."""
    fun, x0 = bowl(rng, 4)
    sizes, hidden = decades(rng, -7, 7, x0.size), rng.choice([0, 1e-6, 1, 1, 1], x0.size)
    return below(1e-6, lambda x: fun(x / sizes), x0 * sizes * hidden)


@family
def tiny_start(rng: Random) -> Case:
    """Return a start with some entries that are tiny by accident."""
    fun, x0 = bowl(rng, 4)
    return below(1e-6, fun, x0 * np.where(rng.random(x0.size) < 0.6, decades(rng, -60, -3), 1))


@family
def steep_start(rng: Random) -> Case:
    """Return a start where f is up to 1e86."""
    return below(
        1e-6, lambda x: np.sum(np.cosh(x - 1) - 1), rng.uniform(10, 200, rng.integers(1, 5))
    )


@family
def steep_with_gradient(rng: Random) -> Case:
    """Return a start whose curvatures differ by up to 1e40, with the gradient given."""
    x0 = rng.uniform(-50, 50, rng.integers(10, 40))
    return below(1e-6, lambda x: np.sum(np.expm1(x) - x), x0, jac=np.expm1)


@family
def far_valley(rng: Random) -> Case:
    """Return Rosenbrock's function, moved far from the origin."""
    centre = decades(rng, 1, 11)
    return below(1e-4, lambda x: rosen(x - centre), centre + rng.normal(size=2))


@family
def narrow_valley(rng: Random) -> Case:
    """Return a curved valley whose sides are up to 1e12 times as curved as its bottom."""
    weight, x0 = decades(rng, 7, 12), rng.uniform(-2, 3, 2)
    return below(
        1e-6, lambda x: weight * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, x0, maxfev=1500
    )


@family
def saddle_start(rng: Random) -> Case:
    """Return a start on a saddle point, or very near one, and at times in a corner of a box."""
    n, given, boxed = rng.choice([2, 3, 6, 35]), rng.random() < 0.5, rng.random() < 0.3
    Q = np.eye(n) if boxed else np.linalg.qr(rng.normal(size=(n, n)))[0]
    A = Q.T * np.append(-(depth := decades(rng, -2, 0)), decades(rng, -1, 1, n - 1)) @ Q
    return below(
        -0.249 * depth**2,
        lambda x: x @ A @ x + (x @ x) ** 2,
        np.zeros(n),
        jac=(lambda x: 2 * A @ x + 4 * (x @ x) * x) if given else None,
        bounds=[(0, 2)] * n if boxed else None,
    )


@family
def singular_minimum(rng: Random) -> Case:
    """Return a sum of even powers, with at times fewer terms than variables."""
    centre = rng.normal(size=rng.integers(2, 6))
    A, offset = rng.normal(size=(rng.integers(1, centre.size + 2), centre.size)), rng.integers(2)
    powers = rng.choice([2, 4, 6], len(A))

    def fun(x: Vector) -> float:
        return np.sum((A @ (x - centre)) ** powers)

    return below(1e-6, fun, centre + rng.normal(size=centre.size), lambda x: fun(x) + offset)


@family
def flat_bottom(rng: Random) -> Case:
    """Return a function that is exactly zero on a box."""
    centre, power = rng.normal(size=rng.integers(1, 5)), rng.choice([2, 3])
    x0 = centre + 3 * rng.normal(size=centre.size)
    return below(1e-8, lambda x: np.sum(np.maximum(abs(x - centre) - 0.3, 0) ** power), x0)


@family
def linear_stretches(rng: Random) -> Case:
    """Return Huber's loss from far away, with its gradient or without."""
    x0 = decades(rng, 1, 4, rng.integers(2, 6))
    jac = (lambda x: np.clip(x, -1, 1)) if rng.random() < 0.5 else None
    return below(1e-8, lambda x: huber(1, x).sum(), x0, jac=jac)


@family
def quadratic_penalty(rng: Random) -> Case:
    """Return a bowl with a penalty of a weight up to 1e10 on one side of a plane."""
    n, weight = rng.integers(2, 5), decades(rng, 4, 10)
    a, centre = rng.uniform(0.5, 2, n), rng.uniform(1, 3, n)
    return below(
        (1 + 1e-5) * (a @ centre - 1) ** 2 * weight / (1 + weight * (a @ a)),
        lambda x: np.sum((x - centre) ** 2) + weight * max(0, a @ x - 1) ** 2,
        rng.normal(size=n),
    )


@family
def rate_on_a_plateau(rng: Random) -> Case:
    """Return the fit of a rate, which can run off to where f no longer depends on it."""
    t = np.array([1, 2, 3, 5, 7, 10])
    y = 200 * (1 - np.exp(-0.55 * t)) + rng.normal(size=6)

    def fun(x: Vector) -> float:
        return np.sum((x[0] * (1 - np.exp(-x[1] * t)) - y) ** 2)

    best = scipy.optimize.minimize(fun, [200, 0.55]).fun
    return below(1.001 * best, fun, [decades(rng, 0, 2.5), decades(rng, 0, 2)])


@family
def pole(rng: Random) -> Case:
    """Return a function that falls without limit at a point, so that no success is right."""
    centre = rng.normal(size=rng.integers(1, 3)) * rng.integers(2)
    shape, x0 = [np.log, lambda t: -(t**-0.1)][rng.integers(2)], rng.normal(size=centre.size)
    return below(-math.inf, lambda x: shape((x - centre) @ (x - centre)), x0, maxfev=2500)


@family
def pole_on_an_edge(rng: Random) -> Case:
    """Return a logarithm, which falls without limit at the edge of its domain."""
    edge, weight, x0 = rng.normal(), decades(rng, -3, 0), rng.uniform(0.5, 2, rng.integers(1, 3))
    return below(-math.inf, lambda x: weight * np.log(x[0] - edge) + x[0], x0 + edge, maxfev=1000)


@family
def small_box(rng: Random) -> Case:
    """Return a bowl in a box that cuts off its minimum, from a start near zero or on a bound."""
    fun, x0 = bowl(rng, 10)
    bounds = scipy.optimize.Bounds(np.zeros(x0.size), rng.choice([0.3, 1, 3], x0.size))
    x0 = np.maximum(rng.uniform(-0.1, 0.1, x0.size), 0)
    best = scipy.optimize.minimize(fun, x0, bounds=bounds, jac="3-point", tol=1e-14).fun
    return below(best + 1e-6 * fun(x0), fun, x0, bounds=bounds)


@family
def infinite_slope(rng: Random) -> Case:
    """Return a square root, whose given gradient is infinite on the bound at the minimum."""

    def jac(x: Vector) -> Vector:
        return np.array([0.5 / np.sqrt(x[0]), 2 * x[1] - 2])

    x0, bounds = rng.uniform(0.1, 3, 2), [(0, 5)] * 2
    return below(1e-8, lambda x: np.sqrt(x[0]) + (x[1] - 1) ** 2, x0, jac=jac, bounds=bounds)


@family
def noisy_bowl(rng: Random) -> Case:
    """Return a bowl with noise of a constant size, at times in a box."""
    (fun, x0), sigma = bowl(rng, 5), decades(rng, -8, -1)
    bounds = scipy.optimize.Bounds(x0 - 1, x0 + 3) if rng.random() < 0.4 else None
    best = scipy.optimize.minimize(fun, x0, bounds=bounds, jac="3-point", tol=1e-14).fun
    return below(
        (1 + 1e-7) * best + 5 * sigma,
        fun,
        x0,
        lambda x: fun(x) + sigma * rng.normal(),
        bounds=bounds,
    )


@family
def noisy_valley(rng: Random) -> Case:
    """Return Rosenbrock's function with noise that is constant or falls with f."""
    sigma, power, x0 = decades(rng, -7, -2), rng.choice([0, 0.5, 1]), rng.normal(size=2)
    return below(
        30 * sigma, rosen, x0, lambda x: rosen(x) + sigma * rosen(x) ** power * rng.normal()
    )


@family
def understated_noise(rng: Random) -> Case:
    """Return a noisy bowl, with the option `noise` set far too low."""
    (fun, x0), sigma = bowl(rng, 4), decades(rng, -5, -2)
    stated = sigma * decades(rng, -5, -2)
    return below(5 * sigma, fun, x0, lambda x: fun(x) + sigma * rng.normal(), noise=stated)


@family
def narrow_well(rng: Random) -> Case:
    """Return a noisy well that is far narrower than its distance from the origin."""
    centre, sigma = decades(rng, 1, 4), rng.uniform(0.01, 0.04)

    def fun(x: Vector) -> float:
        return 1 - math.exp(-np.sum((x - centre) ** 2) / 2)

    x0 = centre + rng.uniform(-1, 1, rng.integers(1, 4))
    return below(4 * sigma, fun, x0, lambda x: fun(x) + sigma * rng.normal())


@family
def noise_from_x(rng: Random) -> Case:
    """Return heavy noise that is a function of x, so that a repeated point repeats its error."""
    x0 = 1 + rng.random(3)
    return below(0.06, lambda x: x @ x, x0, lambda x: x @ x + 0.4 * np.sin(1e13 * x.sum()))


@family
def pure_noise(rng: Random) -> Case:
    """Return noise alone, so that no success is right."""
    return below(-math.inf, lambda x: rng.normal(), rng.normal(size=2), maxfev=3000)


@family
def variable_hidden_by_noise(rng: Random) -> Case:
    """Return a noisy function with a variable that starts far below its scale."""
    sizes = np.array([1, decades(rng, 2, 4)])

    def fun(x: Vector) -> float:
        return np.sum((x / sizes - 2) ** 2)

    return below(0.2, fun, [1, 1], lambda x: fun(x) + 0.01 * rng.normal())


@family
def rounded_values(rng: Random) -> Case:
    """Return a bowl or a valley whose values are rounded to a few decimals."""
    (fun, x0), decimals = bowl(rng, 3), int(rng.integers(2, 9))
    fun = rosen if rng.random() < 0.5 else fun
    return below(30 * 10.0**-decimals, fun, x0, lambda x: round(fun(x), decimals))


@family
def staircase(rng: Random) -> Case:
    """Return a bowl whose variables are rounded."""
    width, x0 = decades(rng, -3, 0.6), 0.3 * rng.normal(size=2)
    return below(8.1 * width**2, lambda x: np.sum((np.round(x / width) * width - 7) ** 2), x0)


@family
def small_jumps(rng: Random) -> Case:
    """Return a bowl with small jumps, like those of an adaptive integrator."""
    fun, x0 = bowl(rng, 4)
    a, height = rng.normal(size=x0.size) * decades(rng, 1, 4), decades(rng, -5, -2)
    return below(30 * height, fun, x0, lambda x: fun(x) + height * np.sin(1e3 * np.floor(a @ x)))


@family
def single_precision(rng: Random) -> Case:
    """Return a logistic loss and its gradient, both computed in single precision."""
    rows = rng.normal(size=(200, 5))
    rows *= np.where(rng.random(200) < expit(rows.sum(axis=1)), -1, 1)[:, None]

    def loss(x: Vector, dtype: type = np.float32) -> tuple[float, Vector]:
        margins = rows.astype(dtype) @ x.astype(dtype)
        return np.logaddexp(0, margins).mean(), expit(margins) @ rows.astype(dtype) / 200

    best = scipy.optimize.minimize(loss, np.zeros(5), args=(float,), jac=True, tol=1e-10).fun
    return below((1 + 1e-6) * best, lambda x: loss(x, float)[0], np.zeros(5), loss, jac=True)


@family
def stray_failures(rng: Random) -> Case:
    """Return a smooth or kinked function of which one call in ten fails."""
    fun, x0 = (bowl if rng.random() < 0.5 else pyramid)(rng)
    return below(
        1e-3, fun, x0, lambda x: fun(x) if (x == x0).all() or rng.random() > 0.1 else np.nan
    )


@family
def start_at_a_wall(rng: Random) -> Case:
    """Return a start beside a region where f is undefined or huge, with the minimum elsewhere."""
    centre, failure = rng.uniform(-3, 0, 3), rng.choice([np.nan, 1e10])
    wall = 1 + np.array([0, 1e-9, 0.1])[rng.integers(3, size=3)]

    def fun(x: Vector) -> float:
        return np.sum((x - centre) ** 4 + (x - centre) ** 2) if (x <= wall).all() else failure

    return below(1e-6, fun, np.ones(3))


@family
def noisy_edge(rng: Random) -> Case:
    """Return a noisy bowl whose minimum is cut off by a region where it is undefined."""
    normal, failure, sigma = (
        rng.uniform(0.2, 2, 2),
        rng.choice([np.nan, 1e10]),
        decades(rng, -7, -3),
    )

    def fun(x: Vector) -> float:
        return (x - 2) @ (x - 2) if normal @ x < 0.5 else failure

    best = (2 * normal.sum() - 0.5) ** 2 / (normal @ normal)
    return below(1.003 * best, fun, np.zeros(2), lambda x: fun(x) + sigma * rng.normal())


@family
def polytope(rng: Random, most: int = 4) -> Case:
    """Return a bowl that is undefined, or has a constant penalty, beyond some planes."""
    n, k = rng.integers(2, most + 1), rng.integers(1, 4)
    normals, centre = rng.normal(size=(k, n)), 3 * rng.normal(size=n)
    normals *= np.sign(normals @ centre)[:, None]
    levels, root = rng.uniform(0.1, 0.7, k) * (normals @ centre), rng.normal(size=(n + 1, n))
    failure, x0 = rng.choice([np.nan, 1e10, 1e3]), np.zeros(n)

    def inner(x: Vector) -> float:
        return np.sum((root @ (x - centre)) ** 2)

    faces = scipy.optimize.LinearConstraint(normals, -np.inf, levels)
    best = scipy.optimize.minimize(inner, x0, constraints=faces, tol=1e-13).fun
    limit = best + 1e-3 * (inner(x0) - best)
    return below(limit, lambda x: inner(x) if (normals @ x <= levels).all() else failure, x0)


@family
def ball(rng: Random, most: int = 4) -> Case:
    """Return a bowl that is defined only in a ball, with its minimum on the sphere."""
    centre = rng.normal(size=rng.integers(2, most + 1))
    centre *= 3 / np.linalg.norm(centre)
    x0 = rng.uniform(-0.3, 0.3, centre.size)
    return below(4.001, lambda x: (x - centre) @ (x - centre) if x @ x < 1 else np.nan, x0)


@family
def residual_norm(rng: Random) -> Case:
    """Return the sum of the absolute residuals of mildly nonlinear equations with a solution."""
    n = rng.choice([2, 3, 4, 6])
    A, solution = rng.normal(size=(n, n)) + 2 * np.eye(n), rng.normal(size=n)
    x0, bend = solution + rng.normal(size=n), rng.normal(size=n) * rng.choice([0, 0.1])
    return below(
        1e-4, lambda x: np.abs(A @ (x - solution) + bend * np.sin(x - solution) ** 2).sum(), x0
    )


@family
def scaled_pyramid(rng: Random) -> Case:
    """Return a sum of absolute values in variables of unlike sizes, with a constant added."""
    fun, x0 = pyramid(rng)
    sizes, offset = decades(rng, -5, 5, x0.size), rng.choice([0, 1e3, -1])
    x0 = x0 * sizes * rng.choice([1e-5, 1, 1], x0.size)
    return below(1e-3, lambda x: fun(x / sizes), x0, lambda x: fun(x / sizes) + offset)


@family
def kinked_valley(rng: Random) -> Case:
    """Return a valley with a kink along its curved bottom."""
    weight, offset = decades(rng, 0, 1.5), rng.choice([0, 1, -3])

    def fun(x: Vector) -> float:
        return weight * abs(x[1] - x[0] ** 2) + abs(1 - x[0])

    return below(1e-3, fun, rng.normal(size=2), lambda x: fun(x) + offset)


@family
def narrow_kink(rng: Random) -> Case:
    """Return a straight kink whose sides are up to 1e5 times as steep as its bottom."""
    across, weight = rng.normal(size=rng.integers(2, 5)), decades(rng, 2, 5)
    x0 = 2 * rng.normal(size=across.size)
    return below(1.01, lambda x: weight * abs(across @ (x - 1)) + (x - 1) @ (x - 1) + 1, x0)


@family
def maximum_of_quadratics(rng: Random) -> Case:
    """Return the squared distance to the farthest of some points."""
    n = rng.integers(2, 7)
    centres = rng.normal(size=(n + 2, n))

    def pieces(x: Vector) -> Vector:
        return ((x - centres) ** 2).sum(axis=1)

    above, start = {"type": "ineq", "fun": lambda z: z[0] - pieces(z[1:])}, 50 * np.eye(n + 1)[0]
    best = scipy.optimize.minimize(lambda z: z[0], start, constraints=above, tol=1e-12).fun
    return below(1.0001 * best, lambda x: pieces(x).max(), 3 * rng.normal(size=n))


@family
def cone(rng: Random) -> Case:
    """Return the distance to a point."""
    tip = rng.normal(size=rng.integers(1, 5)) * rng.integers(2)
    return below(1e-4, lambda x: np.linalg.norm(x - tip), 3 * rng.normal(size=tip.size))


@family
def ackley_tip(rng: Random) -> Case:
    """Return Ackley's function near its minimum, where it is a cone with rounding errors."""

    def fun(x: Vector) -> float:
        ripples = np.exp(np.mean(np.cos(2 * np.pi * x)))
        return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - ripples

    return below(1e-4, fun, rng.uniform(-0.3, 0.3, 2))


@family
def noisy_kink(rng: Random) -> Case:
    """Return a sum of absolute values, with noise."""
    (fun, x0), sigma = pyramid(rng), decades(rng, -7, -2)
    return below(max(100 * sigma, 1e-3), fun, x0, lambda x: fun(x) + sigma * rng.normal())


def large(shape: Function, slope: Function, x0: Vector, weights: Any = 1.0, **options: Any) -> Case:
    """Return a weighted sum of one function of each variable, with its gradient."""
    return below(
        1e-6, lambda x: np.sum(weights * shape(x)), x0, jac=lambda x: weights * slope(x), **options
    )


@family
def large_and_steep(rng: Random) -> Case:
    """Return 300 variables whose curvatures differ by up to 1e40 at the start."""
    x0 = rng.uniform(-1, 1, 300) * rng.uniform(5, 50)
    return large(lambda x: np.expm1(x) - x, np.expm1, x0)


@family
def large_and_linear(rng: Random) -> Case:
    """Return Huber's loss in 300 variables, from far away."""
    x0 = decades(rng, 1, 4) + rng.normal(size=300)
    return large(lambda x: huber(1, x), lambda x: np.clip(x, -1, 1), x0)


@family
def large_and_uneven(rng: Random) -> Case:
    """Return 300 variables with unlike weights, at times with half of them held by bounds."""
    held = (rng.random(300) < 0.5) * rng.integers(2)
    return large(
        lambda x: x * x + x**4 + held * x,
        lambda x: 2 * x + 4 * x**3 + held,
        rng.uniform(1, 2, 300),
        decades(rng, 0, rng.uniform(1, 6), 300),
        bounds=scipy.optimize.Bounds(np.where(held, 0, -np.inf), np.inf),
    )


@family
def large_chain(rng: Random) -> Case:
    """Return a chain of 300 springs, which is ill conditioned, with a constant added."""
    stiffness, offset = decades(rng, 1, 3.5), rng.choice([0, 100])

    def fun(x: Vector) -> float:
        return stiffness * np.sum(np.diff(x) ** 2) + np.sum((x - 1) ** 2)

    def jac(x: Vector) -> Vector:
        return 2 * (x - 1 - stiffness * np.diff(np.diff(x), prepend=0, append=0))

    return below(1e-6, fun, rng.normal(size=300), lambda x: fun(x) + offset, jac=jac)
