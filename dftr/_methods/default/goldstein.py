"""The termination test for a minimum on a kink or an edge, after Goldstein (1977).

It passes if some weighted mean of the gradients close to x, plus outward normals of the edges and
bounds close to x, is about zero. Then no direction lowers f on every side of the kink at once.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dftr._linalg import norm
from dftr._methods.default.constants import SLOPE_TOLERANCE
from dftr._methods.default.cutting_planes import Planes, limits, proximal_step, tangents
from dftr._methods.default.hidden_constraints import ANGLE_ERROR, Edge
from dftr._methods.default.state import Iterate, State, evaluate_step
from dftr._methods.point import Point
from dftr._types import Vector

NEAR = 1e-6  # A plane counts if it passes within this share of each size from x. Tuned.
LOCAL = 1e-3  # And was taken within this share. A smooth piece of f then bends by NEAR. Derived.
UPHILL = 10 * NEAR  # The distance at which the rise of f is compared with its gradient. Derived.
LINEAR = 4.0  # A smooth minimum within NEAR gives six times the linear rise or more. Derived.
LARGEST_SLOPE = 0.01  # Of |f|, the most that the gradients' errors may excuse. Tuned.
STEEPEST = 0.01  # Only beside a pole does f change by more of its range over UPHILL. Tuned.
CONVEX = 0.8  # A kink gives 0.9 of the linear rise or more; this leaves room. Derived.
UNDERRATED = 1e6  # The most by which a variable's size is taken to be too small. Tuned.


class Finding(NamedTuple):
    """Whether the test passed and an edge took part, and else a short step that may lower f."""

    passed: bool
    on_edge: bool
    steepest: Vector
    p: Vector
    predicted: float


def examine(state: State, cuts: Sequence[Iterate], edges: Sequence[Edge]) -> Finding:
    """Apply the test to those cuts and edges that are close to the iterate."""
    sizes, centre = state.sizes, state.point

    def is_local(point: Point) -> bool:
        return bool((np.abs(point.x - centre.x) <= LOCAL * sizes).all())

    slopes, gaps = tangents(centre, [cut for cut in (state.iterate, *cuts) if is_local(cut.point)])
    slopes = slopes[gaps <= NEAR * (np.abs(slopes) @ sizes)]
    normals, gaps = limits(centre, edges := [edge for edge in edges if is_local(edge.point)])
    normals = normals[near := gaps <= NEAR * (np.abs(normals) @ sizes)]
    near_edges = np.count_nonzero(near[: len(edges)])
    free = (to_near_bounds(state) == 0) & ~state.pinned
    planes = Planes(slopes, np.zeros(len(slopes))), Planes(normals, np.zeros(len(normals)))

    def least_mean(metric: Vector) -> tuple[Vector, bool]:
        _, weights, forces = proximal_step(*planes, np.diag(metric))
        return (weights @ slopes + forces @ normals) * metric, bool(forces[:near_edges].any())

    (mean, on_edge), g = least_mean(sizes), max(slopes * free, key=lambda g: norm(g * sizes))
    steepest = norm(g * sizes)
    # The gradients are known only so well. That excuses no slope as large as f, unless f is zero.
    least, f = (ANGLE_ERROR if on_edge else UPHILL) * steepest, abs(centre.f)
    least = least if f < least or on_edge else min(least, LARGEST_SLOPE * f)
    if norm(mean) > max(SLOPE_TOLERANCE * min(state.decrease, f, steepest), least):
        return Finding(
            False, on_edge, g, -NEAR / 2 * sizes * mean / norm(mean), NEAR / 2 * norm(mean)
        )

    # Too small a size hides a variable's slope. So try one step with all slopes made alike.
    alike = np.fmin(steepest / np.abs(slopes).max(axis=0), UNDERRATED * sizes)
    mean, predicted = least_mean(alike)[0], UPHILL * steepest
    if not norm(mean) > predicted:
        return Finding(True, on_edge, g, np.zeros(g.size), 0.0)
    p = -alike * (mean / norm(mean)) * (predicted / norm(mean))
    lower = evaluate_step(centre, p).f < centre.f - predicted / 2
    return Finding(not lower, on_edge, g, p, predicted)


def to_near_bounds(state: State) -> Vector:
    """Return the move that puts each variable on a bound close by, if f falls that way."""
    variables, x = state.run.objective.variables, state.point.x
    move = np.where(state.iterate.g > 0, variables.lower, variables.upper) - x
    return np.where(np.abs(move) <= NEAR * state.sizes, move, 0.0)


def rises_linearly(state: State, finding: Finding) -> bool:
    """Whether x is the lowest point, and f rises beside it by about what the gradient says.

    The test also passes beside a pole, where f is far too steep, and at a smooth minimum, where it
    rises far more or far less. From an edge, the one way that is known to be open leads back to x0.
    """
    g, sizes, point = finding.steepest, state.sizes, state.point
    way = (state.run.x0 - point.x) / sizes if finding.on_edge else g * sizes
    uphill = evaluate_step(point, way * sizes * (UPHILL / (norm(way) or 1.0)))
    rise, linear = uphill.f - point.f, g @ (uphill.x - point.x)
    above_best, scale = point.f - state.run.objective.best_f, max(state.decrease, abs(point.f))
    if above_best > scale / 2 or UPHILL * norm(g * sizes) > STEEPEST * state.range:
        return False
    return bool(CONVEX * linear <= rise < (math.inf if finding.on_edge else LINEAR * linear))
