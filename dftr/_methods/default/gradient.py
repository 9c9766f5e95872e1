"""The gradient at a point: the user's, or differences with intervals fitted to the noise."""

from typing import NamedTuple

import numpy as np

from dftr._core.run import Run
from dftr._linalg import norm
from dftr._methods.default.bfgs import Hessian
from dftr._methods.default.constants import VISIBLE
from dftr._methods.default.state import Iterate, State, evaluate_step
from dftr._methods.default.stencil import Parabolas, Stencil
from dftr._methods.point import Point
from dftr._types import EPS, Matrix, Vector

FORWARD_RATIO = 9.0  # The second difference, in σ, at which a forward difference is best. Tuned.
SUMMATION_ERROR = 100.0  # The rounding errors that a smooth f is taken to have gathered. Tuned.
FORWARD_LIMITS = 1e-13, 0.1  # The shortest and longest forward interval, as shares of x. Derived.
# Of x, so that the offsets along a slanted direction keep digits. Derived.
SHORTEST_CENTRAL = 1e-10
SHORTEST_SIZE = 1e-11  # Of the scale, the size that a variable at zero has in that limit. Tuned.
TOO_STEEP = 100.0  # An interval shrinks if its second difference is so many times the aim. Tuned.
HIDDEN_CURVATURE = 3.0  # A second difference has an error of √6 σ. Derived.
INFINITE_SLOPE = 100.0  # Stands for an infinite slope, in units of the largest finite one. Tuned.
CUT_INTERVAL = 1e-9  # Of each size. So short a difference seldom crosses a kink. Tuned.
CUT_ERROR = 3e-3  # The relative misfit that shows that it has. Tuned.
SIDESTEPS = 0.0, 3e-8, 4e-7  # Of each size, the moves before each try. Tuned.


class Central(NamedTuple):
    """Parabolas along the rows of `directions`, or along the axes if there are none."""

    directions: Matrix | None
    fit: Parabolas

    def gradient(self) -> Vector:
        """Return the gradient."""
        if self.directions is None:
            return self.fit.slope
        widths = np.abs(self.directions).max(axis=0)
        return np.linalg.solve(self.directions / widths, self.fit.slope) / widths

    def curvatures(self, sigma: float) -> Vector:
        """Return the sizes of the curvatures, raised to what the noise could hide."""
        hidden = HIDDEN_CURVATURE * sigma / self.fit.offset**2
        return np.maximum(np.abs(self.fit.curvature), hidden)


def is_given(run: Run) -> bool:
    """Whether gradients come from the user's code or the complex step, and so are accurate."""
    return bool(run.objective.jac) or run.scheme == "complex"


def given_gradient(point: Point, decrease: float) -> Vector:
    """Return the user's gradient. On a bound, as for √x at 0, an infinite slope is cut."""
    g, variables = point.gradient, point.run.objective.variables
    if variables.bounded and np.isinf(g).any():
        on_bound = (point.x <= variables.lower) | (point.x >= variables.upper)
        steep = INFINITE_SLOPE * np.abs(g[np.isfinite(g)]).max(initial=abs(decrease))
        return np.where(on_bound & np.isinf(g), np.copysign(steep or 1.0, g), g)
    return g


def forward_gradient(point: Point, diagonal: Vector, sigma: float, scale: Vector) -> Vector:
    """Return forward differences whose truncation error, by B's diagonal, is a few times σ."""
    size, (shortest, longest) = np.abs(point.x), FORWARD_LIMITS
    error = FORWARD_RATIO * sigma + SUMMATION_ERROR * EPS * abs(point.f)
    h = point.run.diff_step or np.sqrt(error / diagonal)
    h = np.minimum(np.maximum(h, shortest * size), longest * np.maximum(size, scale))
    return Stencil(point).forward(h, diagonal)


def cut(state: State, point: Point) -> Iterate | None:
    """Return a point at or just beside this one, with the gradient of one smooth piece of f.

    Differences that cross a kink mix the slopes of its sides. One more value shows whether they
    have: the slopes along the axes then fail to add up.
    """
    sizes = np.maximum(state.sizes, np.abs(point.x))
    if is_given(point.run):
        g = given_gradient(point, state.decrease)
    elif state.noise.exceeds_rounding:
        g = forward_gradient(point, state.hessian.diagonal, state.sigma, state.start.scale)
    else:
        for sidestep in SIDESTEPS:
            if sidestep:
                point = evaluate_step(
                    point, sidestep * sizes * point.run.rng.uniform(-1, 1, sizes.size)
                )
            g = Stencil(point).forward(h := CUT_INTERVAL * sizes, np.zeros(sizes.size))
            check = evaluate_step(point, h)
            error = abs(check.f - point.f - g @ (check.x - point.x))
            if not CUT_ERROR * norm(g * h) + SUMMATION_ERROR * state.sigma < error < np.inf:
                break
        else:
            return None
    return Iterate(point, g) if norm(g) < np.inf else None


def central_stencil(
    point: Point,
    hessian: Hessian,
    sigma: float,
    ratio: float,
    scale: Vector,
    passes: int,
    repeats: int = 1,
) -> Central:
    """Fit parabolas along B's principal axes, with second differences of about ratio·σ.

    Along the coordinate axes, every interval would be set by the largest curvature. Over such an
    interval f changes along a valley by less than the noise, and that slope would be lost.
    """
    near_bound = np.minimum(*Stencil(point).room()) < np.sqrt(ratio * sigma / hessian.diagonal)
    (directions, curvatures), size = hessian.principal_axes(near_bound), np.abs(point.x)
    stencil = Stencil(point, directions, repeats)
    least_size = np.maximum(size, SHORTEST_SIZE * np.minimum(scale, 1.0))
    limits = (
        SHORTEST_CENTRAL * stencil.reach(least_size),
        stencil.reach(np.maximum(size, scale)) / 2,
    )
    h = np.clip(np.sqrt(ratio * sigma / curvatures), *limits)
    most = TOO_STEEP * max(ratio * sigma, np.max(curvatures * h * h))
    longest = stencil.reach(longest_intervals(point.x, scale))
    return Central(directions, stencil.parabolas(h, longest, VISIBLE * sigma, most, passes))


def longest_intervals(x: Vector, scale: Vector) -> Vector:
    """Return the longest interval worth trying for each variable."""
    return np.maximum(np.maximum(np.abs(x), scale), 1.0)
