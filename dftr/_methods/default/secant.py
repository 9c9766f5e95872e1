"""The move to a new iterate: its gradient, and what the step teaches about the Hessian."""

import math
from dataclasses import replace

import numpy as np

from dftr._linalg import norm
from dftr._methods.default import gradient
from dftr._methods.default.bfgs import Dense
from dftr._methods.default.noise import followed, of_rounded_values, rounding_error
from dftr._methods.default.state import LEAST_SIGMA, Iterate, Plan, State
from dftr._methods.default.stencil import is_wall
from dftr._methods.point import Point

FORWARD_MARGIN = 1e3  # Forward differences serve after a step that gains so many nσ. Tuned.
CENTRAL_RATIO = 50.0  # The second difference, in σ, that a central interval aims at. Tuned.
CENTRAL_PASSES = 3  # The most times that a central interval is resized. Tuned.
SECANT_SIGNAL = 3.0  # A pair whose slopes are below so many σ is noise, and is skipped. Tuned.
SHORT = 1e-3  # Within this share of the sizes, a steep rise is a wall beside x. Tuned.
CUBIC_LIMITS = 0.2, 4.0  # The least and the largest factor that the cubic may put on y. Tuned.


def moved(state: State, point: Point) -> State | None:
    """Return the state at a new point, or None if it has no gradient."""
    old, hessian, noise, scale = state.iterate, state.hessian, state.noise, state.start.scale
    given, decrease = gradient.is_given(point.run), old.point.f - point.f
    rounding = rounding_error(point, old.g)
    if noise.exceeds_rounding and (noise.rounded or not given):
        noise = followed(noise, point, np.maximum(np.abs(point.x), state.sizes))
    elif given and not noise.exceeds_rounding and _single_precision(old.point.f, point.f):
        noise = of_rounded_values(point.f, np.array([point.f]), rounding)
    noise = replace(noise, flat=False) if noise.flat and decrease else noise
    sigma = max(noise(point.f), rounding, LEAST_SIGMA)

    if given:
        g = gradient.given_gradient(point, state.start.f - point.f)
    elif decrease > FORWARD_MARGIN * point.x.size * sigma:
        g = gradient.forward_gradient(point, hessian.diagonal, sigma, scale)
    else:
        central = gradient.central_stencil(
            point, hessian, sigma, CENTRAL_RATIO, scale, CENTRAL_PASSES
        )
        g = central.gradient()
        if isinstance(hessian, Dense) and central.directions is not None:
            hessian = hessian.along(central.directions, central.curvatures(sigma))
    if not norm(g) < math.inf:
        return None

    s, y = point.x - old.point.x, g - old.g
    before, after, curvature_change = float(old.g.dot(s)), float(g.dot(s)), math.inf
    if after > before:
        y *= (factor := end_curvature(decrease, before, after))
        curvature_change = math.inf if noise.exceeds_rounding else abs(math.log(factor))
    if given or max(abs(after - before), -before) > SECANT_SIGNAL * sigma:
        hessian = hessian.updated(s, y, curvature_change)
    return State(state.start, Iterate(point, g, curvature_change), hessian, noise)


def with_steep_rise(state: State, rejected: Point, plan: Plan) -> State:
    """Return the state after a rejected step. A short one that met a wall teaches B its curvature.

    Accepted steps all end short of such a wall, as of a penalty with a large weight.
    """
    point, hessian, rise = state.point, state.hessian, rejected.f - state.point.f
    if not (is_wall(rise, plan.predicted) and rise < math.inf) or state.noise.exceeds_rounding:
        return state
    if (np.abs(plan.p) > SHORT * state.sizes).any():
        return state
    if gradient.is_given(state.run):
        g = gradient.given_gradient(rejected, state.decrease)
    else:
        g = gradient.forward_gradient(rejected, hessian.diagonal, state.sigma, state.start.scale)
    return replace(state, hessian=hessian.updated(rejected.x - point.x, g - state.iterate.g))


def end_curvature(decrease: float, before: float, after: float) -> float:
    """Return the curvature at the end of a step over its average along the step.

    It is read off the cubic that has the step's decrease and its slopes before and after, as in
    Biggs (1971) and Zhang, Deng and Chen (1999).
    """
    factor = 1 + 3 * (2 * decrease + before + after) / (after - before)
    return min(max(factor, CUBIC_LIMITS[0]), CUBIC_LIMITS[1])


def _single_precision(*values: float) -> bool:
    """Whether the values fit single precision and use its last digits, which is no accident."""
    return all(float(np.float32(f)) == f != float(np.float16(f)) for f in values)
