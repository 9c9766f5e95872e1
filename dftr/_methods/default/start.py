"""The first state: the variables' scales, the noise, a gradient and a first B."""

import math

import numpy as np

from dftr._core.result import Status, Stop
from dftr._core.run import Run
from dftr._linalg import middle, norm
from dftr._methods.default import gradient
from dftr._methods.default.bfgs import Dense, Hessian
from dftr._methods.default.constants import LARGEST_DENSE, VISIBLE
from dftr._methods.default.lbfgs import Limited
from dftr._methods.default.noise import ABOVE_ROUNDING, Noise, estimate_initial, rounding_error
from dftr._methods.default.state import Iterate, Start, State
from dftr._methods.default.stencil import Stencil
from dftr._methods.point import Point
from dftr._types import EPS, Vector

# The first interval, as a share of each size. Being irrational, it gives no round values. Tuned.
FIRST_INTERVAL = math.pi / 15
FIRST_PASSES = 8  # The most times that a first interval is resized. Tuned.
LARGEST_RISE = 10.0  # An interval shrinks if its second difference is so many times |f|. Tuned.
RESOLVED = 10.0  # A second difference below so many rounding errors counts as zero. Derived.
LEAST_CURVATURE = 1e-6  # Of the median one, so that a flat direction has a finite step. Tuned.


def first_sizes(run: Run) -> Vector:
    """Return a first guess of each variable's size: `x_scale`, or else the size of its start."""
    variables = run.objective.variables
    sizes = np.ones(run.n) if variables.scaled else np.abs(run.x0)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    widths = variables.upper - variables.lower
    # Between two bounds, a start near zero is more often an accident than a sign of a small unit.
    return np.minimum(np.where(widths < np.inf, np.maximum(sizes, 1.0), sizes), widths)


def from_gradient(point: Point) -> State:
    """Start with the user's gradient, and a multiple of the identity for B."""
    g, unknown = _finite(gradient.given_gradient(point, 0.0)), np.zeros(point.x.size)
    scale, level = typical_sizes(first_sizes(point.run), g, unknown), point.run.noise or 0.0
    noise = Noise(level, exceeds_rounding=level > 0, stated=level > 0)
    start = Start(point.f, scale, norm(g * scale), noise.exceeds_rounding)
    return State(start, Iterate(point, g), diagonal_hessian(g, unknown, scale), noise)


def from_stencil(point: Point, f0: float) -> State:
    """Start with a parabola along each axis, which gives a gradient and a diagonal B.

    The intervals are wide, so the model describes the region that the first step will cross,
    and neither noise nor ripples disturb it.
    """
    sizes, f, stated = first_sizes(point.run), abs(point.f), point.run.noise or 0.0
    longest = gradient.longest_intervals(point.x, sizes)
    least = max(VISIBLE * stated, ABOVE_ROUNDING * EPS * f)
    most = LARGEST_RISE * max(f, VISIBLE * least) if f else math.inf
    fit = Stencil(point).parabolas(FIRST_INTERVAL * sizes, longest, least, most, FIRST_PASSES)
    g = _finite(fit.slope)
    sizes = np.fmax(sizes, np.minimum(np.abs(fit.offset) / FIRST_INTERVAL, longest))
    noise = estimate_initial(point, sizes, point.f + fit.change, rounding_error(point, g))
    resolved = np.abs(fit.curvature) * fit.offset**2 > RESOLVED * EPS * f
    curvatures = np.where(resolved, fit.curvature, 0.0)
    scale = typical_sizes(sizes, g, curvatures)
    start = Start(f0, scale, float(fit.signal.max()), noise.exceeds_rounding)
    return State(start, Iterate(point, g), diagonal_hessian(g, curvatures, scale), noise)


def diagonal_hessian(g: Vector, curvatures: Vector, scale: Vector) -> Hessian:
    """Return a diagonal B from the second derivatives along the axes. Zeros mean unknown."""
    slopes, diagonal = np.abs(g) * scale, np.abs(curvatures) * scale * scale
    if not diagonal.any():
        diagonal = np.full(g.size, norm(slopes) / math.sqrt(g.size) or 1.0)
    else:
        diagonal = np.maximum(diagonal, LEAST_CURVATURE * middle(diagonal[diagonal > 0]))
    if g.size > LARGEST_DENSE:
        return Limited(diagonal, scale)
    return Dense(np.diag(diagonal), scale)


def typical_sizes(sizes: Vector, g: Vector, curvatures: Vector) -> Vector:
    """Keep a variable's size small only if f is sensitive enough to it to warrant that."""
    slopes, curvatures = np.abs(g), np.abs(curvatures)
    change = np.max(slopes * sizes + curvatures * sizes * sizes)
    reach = np.fmin(change / slopes, np.sqrt(change / curvatures))
    return np.fmax(sizes, np.fmin(reach, sizes.max()))


def _finite(g: Vector) -> Vector:
    if not np.isfinite(g).all():
        raise Stop(Status.NOT_FINITE, "The gradient is not finite at x0.")
    return g
