"""The model of the bundle phase: a maximum of tangent planes, kept inside other planes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from dftr._linalg import norm
from dftr._methods.default.hidden_constraints import Edge
from dftr._methods.default.state import Iterate
from dftr._methods.point import Point
from dftr._types import Matrix, Vector

PARALLEL = 1e-6  # Cuts are differenced to about this angle. Derived.
PIVOTS = 30  # The most iterations of the least-squares solver, per plane. Usual.


class Planes(NamedTuple):
    """The affine functions p ↦ slopes·p − gaps, one to a row."""

    slopes: Matrix
    gaps: Vector


def tangents(centre: Point, cuts: Sequence[Iterate]) -> Planes:
    """Return the tangent planes at the cuts, less f(x). One above f(x) is put as far below it."""
    slopes = np.array([cut.g for cut in cuts])
    rises = [cut.point.f + cut.g @ (centre.x - cut.point.x) - centre.f for cut in cuts]
    return Planes(slopes, np.abs(rises))


def limits(centre: Point, edges: Sequence[Edge]) -> Planes:
    """Return the planes that a step must not cross: the edges, and then the bounds."""
    x, variables = centre.x, centre.run.objective.variables
    slopes = np.vstack([*(edge.normal for edge in edges), np.eye(x.size), -np.eye(x.size)])
    to_edges = [edge.normal @ (edge.point.x - x) for edge in edges]
    gaps = np.hstack([to_edges, variables.upper - x, x - variables.lower])
    return Planes(slopes[finite := gaps < np.inf], np.maximum(gaps[finite], 0.0))


def zero_step(centre: Point, cuts: Sequence[Iterate], units: Vector) -> Vector:
    """Return the shortest step, in these units, to a point where all the tangent planes vanish.

    If f is a norm of residuals that can all be zero, its planes meet at the minimizer. With one
    cut this is the step of Polyak (1969), and with several that of Charisopoulos and Davis (2022).
    """
    slopes = np.array([cut.g for cut in cuts]) * units
    values = np.array([cut.point.f + cut.g @ (centre.x - cut.point.x) for cut in cuts])
    return -units * np.linalg.lstsq(np.nan_to_num(slopes), np.nan_to_num(values), PARALLEL)[0]


def proximal_step(cuts: Planes, limits: Planes, root: Matrix) -> tuple[Vector, Vector, Vector]:
    """Minimize max(cuts) + ½‖z‖² over the steps p = root·z with limits ≤ 0.

    Return p, the cuts' multipliers, which sum to 1, and the limits'. With the maximum as one more
    variable t, and t²/2M added for a large M, this is a least-distance problem, which Lawson and
    Hanson (1974) solve by non-negative least squares.
    """
    slopes, k = np.vstack([cuts.slopes, limits.slopes]) @ root, len(cuts.gaps)
    unit = 2 * norm(slopes[np.argmin(cuts.gaps)]) or 1.0  # M is its square
    is_cut, gaps = np.arange(len(slopes)) < k, np.append(cuts.gaps, limits.gaps)
    columns = np.vstack([-slopes.T / unit, is_cut, is_cut - gaps / unit / unit])
    columns = np.nan_to_num(columns / (lengths := np.linalg.norm(columns, axis=0)))
    weights = nnls(columns, target := np.eye(len(columns))[-1], maxiter=PIVOTS * len(gaps))[0]
    residual, weights = columns @ weights - target, weights / lengths
    weights /= weights[:k].sum()
    return root @ residual[:-2] * (-unit / residual[-1]), weights[:k], weights[k:]
