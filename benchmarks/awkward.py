"""Run objectives that trip optimizers, 20 seeds each: ``python -m benchmarks.awkward``.

Writes awkward.csv. Every solver has its default settings. The default method was designed with
these kinds in view, so they show what it handles, and are no test on unseen problems.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.optimize
from scipy.special import gammaln

import dftr
from benchmarks.record import save
from dftr._types import Function, Vector

SEEDS = 20
Random = np.random.Generator


class Case(NamedTuple):
    """What the solver sees, its start, and whether an answer x with the reported value is right."""

    fun: Function
    x0: Any
    right: Callable[[Vector, float], bool]
    bounds: Any = None
    options: dict[str, Any] | None = None


def noisy_well(rng: Random, centre: float = 100.0) -> Case:
    """Return a well of width 1 far from the origin, with noise of 1% of its depth."""

    def true(x: Vector) -> float:
        return 1 - math.exp(-np.sum((x - centre) ** 2) / 2)

    x0 = np.add(centre, [1, -0.8])
    return Case(lambda x: true(x) + 0.01 * rng.normal(), x0, lambda x, _: true(x) <= 0.1)


def sampled_periodic(rng: Random, shots: int = 1024) -> Case:
    """Return a periodic function whose terms are means of random signs."""

    def terms(x: Vector) -> Vector:
        return np.array([np.sin(x[0]) * np.cos(x[1]), np.cos(x[0])])

    def fun(x: Vector) -> float:
        return (2 * rng.binomial(shots, (1 + terms(x)) / 2) / shots - 1) @ [0.6, 0.8]

    return Case(fun, rng.random(2), lambda x, _: terms(x) @ [0.6, 0.8] <= -0.95)


def pareto_edge(rng: Random) -> Case:
    """Return a Pareto likelihood, whose minimum lies where it stops being defined."""
    logs = np.log(data := 2 * (1 + rng.pareto(3, 30)))

    def fun(x: Vector) -> float:
        if not (0 < x[0] <= data.min() and x[1] > 0):
            return math.inf
        return np.sum((x[1] + 1) * logs - math.log(x[1]) - x[1] * math.log(x[0]))

    best = fun(np.array([data.min(), 1 / np.mean(logs - logs.min())]))
    return Case(fun, [1.0, 1.0], lambda x, _: fun(x) <= best + 1e-3)


def cancelling_limit(rng: Random) -> Case:
    """Return a negative binomial likelihood, whose Poisson limit its log-gammas cannot compute."""
    y = rng.binomial(10, 0.4, 200)

    def fun(x: Vector) -> float:
        mean, size = np.exp(x[0]), np.exp(-x[1])
        share = size / (size + mean)
        terms = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        return -np.sum(terms + size * np.log(share) + y * np.log1p(-share))

    def true(x: Vector) -> float:
        mean, alpha = np.exp(x)
        rising = np.append(0, np.cumsum(np.log1p(alpha * np.arange(y.max()))))[y]
        tail = (y + 1 / alpha) * np.log1p(alpha * mean)
        return -np.sum(rising - gammaln(y + 1) + y * x[0] - tail)

    best = -np.sum(y * np.log(y.mean()) - y.mean() - gammaln(y + 1))
    return Case(fun, [0.0, 0.0], lambda x, f: max(abs(true(x) - best), abs(f - best)) <= 1e-2)


def separable_logistic(rng: Random) -> Case:
    """Return a logistic loss on separable points, which has a limit and no minimum."""
    t, labels = np.sort(rng.normal(size=6)) + np.repeat([-0.5, 0.5], 3), np.repeat([-1, 1], 3)

    def fun(x: Vector) -> float:
        return np.logaddexp(0, -labels * (x[0] + x[1] * t)).sum()

    return Case(fun, [0.0, 0.0], lambda x, _: fun(x) < 1e-4)


def absolute_deviations(rng: Random) -> Case:
    """Return a least-absolute-deviations fit, whose minimum a linear program gives."""
    A = rng.normal(size=(100, n := rng.integers(3, 7)))
    b = A @ rng.normal(size=n) + rng.laplace(size=100)
    best = -scipy.optimize.linprog(-b, A_eq=A.T, b_eq=np.zeros(n), bounds=(-1, 1)).fun

    def fun(x: Vector) -> float:
        return np.abs(A @ x - b).sum()

    return Case(fun, np.zeros(n), lambda x, _: fun(x) <= 1.001 * best)


def exact_penalty(rng: Random) -> Case:
    """Return a portfolio's variance, with an exact penalty that keeps its weights' sum at 1."""
    root = 0.1 * rng.normal(size=(8, 4))
    weights = scipy.optimize.nnls(np.vstack([root, np.ones(4)]), np.eye(9)[-1])[0]

    def fun(w: Vector) -> float:
        return np.sum((root @ w) ** 2) + abs(w.sum() - 1)

    best = fun(weights / weights.sum())
    return Case(fun, np.full(4, 0.25), lambda x, _: fun(x) <= 1.01 * best, [(0, 1)] * 4)


KINDS: dict[str, Callable[[Random], Case]] = {
    "noisy well far from the origin": noisy_well,
    "heavy noise, periodic": sampled_periodic,
    "minimum on an undefined edge": pareto_edge,
    "limit lost to cancellation": cancelling_limit,
    "limit and no minimum": separable_logistic,
    "least absolute deviations": absolute_deviations,
    "exact penalty": exact_penalty,
}
SOLVERS = {"dftr": dftr.minimize} | {name: name for name in ("Nelder-Mead", "COBYQA", "L-BFGS-B")}


def run(kind: str, seed: int, solver: str = "dftr") -> dict[str, Any]:
    """Return whether one run was right, whether it claimed success, and its calls."""
    case = KINDS[kind](np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        result = scipy.optimize.minimize(
            case.fun, case.x0, method=SOLVERS[solver], bounds=case.bounds
        )
        right = bool(case.right(result.x, result.fun))
    row = {"kind": kind, "solver": solver, "seed": seed}
    return row | {"right": right, "success": bool(result.success), "calls": result.nfev}


def main() -> None:
    """Store every run."""
    rows = [run(kind, seed, name) for kind in KINDS for name in SOLVERS for seed in range(SEEDS)]
    save(pd.DataFrame(rows), "awkward", "python -m benchmarks.awkward")


if __name__ == "__main__":
    main()
