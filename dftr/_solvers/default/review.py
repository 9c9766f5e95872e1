"""A fresh measurement at the iterate, on which alone a success may rest."""

import math
from itertools import combinations

import numpy as np

from dftr._linalg import norm
from dftr._solvers.default.estimate import Estimate
from dftr._solvers.default.noise import inward
from dftr._types import EPS, Matrix, Vector
from dftr.derivatives.differences import evaluate
from dftr.derivatives.point import Point
from dftr.derivatives.stencil import Stencil

LARGEST_FULL = 30
LANCZOS_STEPS = 6


def remeasure(estimate: Estimate) -> tuple[Vector | None, bool]:
    """Replace the gradient and the curvature by measured ones.

    Return the direction of least curvature, and whether any change in f stood out of the noise.
    """
    sigma, full = estimate.sigma, estimate.run.n <= LARGEST_FULL
    estimate._model = None
    if estimate.has_jac:
        return _lanczos(estimate, estimate.run.n if full else LANCZOS_STEPS), True
    sizes = estimate.sizes()
    variation = float(np.median(estimate.curvature.diagonal() * sizes * sizes))
    ratio = min(max((variation / sigma) ** (1 / 3), 100.0), 1e6)
    stencil, fit = estimate.central(sigma, ratio, full, passes=12)
    if np.isnan(fit.slope).any():
        return None, False
    seen = bool((fit.signal > 5 * sigma).any() or not fit.signal.any())
    slopes = np.where(np.abs(fit.slope * fit.offset) > sigma, fit.slope, 0.0)
    estimate.g = estimate.gradient_from(stencil, slopes)
    if not full:
        estimate.restart(np.maximum(np.abs(fit.curvature), 3 * sigma / fit.offset**2))
        return _lanczos(estimate, LANCZOS_STEPS), seen
    directions = np.eye(sizes.size) if stencil.directions is None else stencil.directions
    moves = directions * fit.offset[:, None]
    bends, vectors = np.linalg.eigh(
        _second_differences(estimate, moves, fit.change, fit.curvature * fit.offset**2)
    )
    moves = vectors.T @ moves
    floor = max(3 * math.sqrt(sizes.size) * sigma, 10 * EPS * np.abs(bends).max())
    estimate.curvature.replace(moves, np.maximum(np.abs(bends), floor))
    return moves[0], seen


def pinned(estimate: Estimate) -> Vector:
    """Return a mask of the variables that the gradient presses against a bound."""
    x, g, variables = estimate.point.x, estimate.g, estimate.variables
    return ((x <= variables.lower) & (g > 0)) | ((x >= variables.upper) & (g < 0))


def _second_differences(estimate: Estimate, moves: Matrix, changes: Vector, pure: Vector) -> Matrix:
    """Return the Hessian in the basis `moves`, from one more value for each pair of them."""
    x, variables, matrix = estimate.point.x, estimate.variables, np.diag(pure)
    loose = np.flatnonzero(~moves[:, pinned(estimate)].any(axis=1))
    corners = {(i, j): x + moves[i] + moves[j] for i, j in combinations(loose, 2)}
    if variables.bounded:
        inside = {
            k: ((variables.lower <= z) & (z <= variables.upper)).all() for k, z in corners.items()
        }
        corners = {k: z for k, z in corners.items() if inside[k]}
    values = evaluate(estimate.run.objective, corners.values()) - estimate.point.f
    for (i, j), value in zip(corners, values, strict=True):
        matrix[i, j] = matrix[j, i] = value - changes[i] - changes[j]
    return np.nan_to_num(matrix)


def _lanczos(estimate: Estimate, steps: int) -> Vector | None:
    """Measure the Hessian on a Krylov space, teach it to B, and return its lowest direction."""
    run, unit = estimate.run, 1 / np.sqrt(estimate.curvature.diagonal())
    unit[pinned(estimate)] = 0
    steps = min(steps, np.count_nonzero(unit))
    basis, products = np.zeros((2, steps, run.n))
    v, k = estimate.g * unit, 0
    while k < steps:
        # The gradient finds a missed descent, and a random part finds a saddle.
        if k == 0 or norm(v) < 1e-6 * norm(products[k - 1]) or not v.any():
            noise = run.rng.standard_normal(run.n) * (unit > 0)
            v = noise / norm(noise) + (2 * v / norm(v) if k == 0 and v.any() else 0.0)
        for _ in range(2):
            v = v - (basis[:k] @ v) @ basis[:k]
        basis[k] = v / norm(v)
        products[k] = np.nan_to_num(unit * _product(estimate, unit * basis[k]))
        k += 1
        v = products[k - 1] - (basis[:k] @ products[k - 1]) @ basis[:k]
    if not steps:
        return None
    small = basis @ products.T
    bends, vectors = np.linalg.eigh(small + small.T)
    for bend, weights in zip(bends[::-1], vectors.T[::-1], strict=True):
        s, y = unit * (weights @ basis), np.sign(bend) * (weights @ products)
        estimate.curvature.update(s, np.divide(y, unit, out=y, where=unit > 0), sizing=False)
    return s


def _product(estimate: Estimate, v: Vector) -> Vector:
    """Return the Hessian times v, with no evaluation outside the bounds."""
    point, run, variables = estimate.point, estimate.run, estimate.variables
    if run.objective.hess or run.objective.hessp:
        return point.product(v)
    reach = 1 / np.abs(v / estimate.lengths()).max()
    t = (
        1e-7 * reach
        if estimate.has_jac
        else min(max(1e-5 * reach, 1e2 * math.sqrt(estimate.sigma)), 0.1 * reach)
    )
    x = point.x + t * v
    if ((x < variables.lower) | (x > variables.upper)).any():
        # Split v into the part that has room ahead and the part that has room behind.
        blocked = (x < variables.lower) | (x > variables.upper)
        ends = (
            point.x + t * v * ~blocked,
            np.clip(point.x - t * v * blocked, variables.lower, variables.upper),
        )
        return (_gradient(estimate, ends[0]) - _gradient(estimate, ends[1])) / t
    return (_gradient(estimate, x) - estimate.g) / t


def _gradient(estimate: Estimate, x: Vector) -> Vector:
    if estimate.has_jac:
        return Point(estimate.run, x, math.nan).gradient
    return estimate.forward(Point(estimate.run, x, estimate.run.objective(x)), estimate.sigma)


def look_around(estimate: Estimate, lowest: Vector | None, near: float) -> bool:
    """Sample f a little way off in a few directions. Return False if it has a kink at x.

    The samples lie at least `near` times the variables' sizes away, and far enough for f to
    change, so one of them is lower if x is a saddle, an inflection or on a step of a staircase.
    """
    point, sizes, sigma = estimate.point, estimate.lengths(), estimate.sigma
    loose = ~pinned(estimate)
    rows = [
        inward(point, sizes) * loose,
        -estimate.g / estimate.curvature.diagonal() * loose,
        lowest,
    ]
    rows = [d / np.abs(d / sizes).max() for d in rows if d is not None and d.any()]
    if not rows:
        return True
    stencil = Stencil(point, np.array(rows))
    stencil = Stencil(point, np.array(rows)[np.maximum(*stencil.room()) > 0])
    h, longest = np.full(len(stencil.directions), near), stencil.reach(estimate.longest())
    inner = stencil.parabolas(h, longest, 30 * sigma, passes=10)
    if not (
        np.abs(inner.offset[0]) < 1e-3 and inner.curvature[0] * inner.offset[0] ** 2 > 30 * sigma
    ):
        return True
    outer = Stencil(point, stencil.directions[:1]).parabolas(
        8 * np.abs(inner.offset[:1]), longest[:1], 0.0, passes=2
    )
    return not outer.curvature[0] < inner.curvature[0] / 4
