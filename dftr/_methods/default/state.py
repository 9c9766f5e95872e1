"""The default method's state, in a few frozen objects, and the questions that it can answer."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from dftr._core.lazy import lazy
from dftr._core.run import Run
from dftr._linalg import middle, norm
from dftr._methods.default.bfgs import Dense, Hessian
from dftr._methods.default.constants import DEFAULT_GTOL
from dftr._methods.default.noise import Noise, rounding_error
from dftr._methods.default.subproblem import ball_step, box_step, quadratic
from dftr._methods.point import Point
from dftr._types import Vector
from dftr.models.quadratic import Quadratic

SMALLEST_SIZE = 0.1  # Near zero, a variable's size is this share of its scale. Tuned.
NEARLY_QUADRATIC = 0.3  # Below this change of curvature, steps keep Newton's direction. Tuned.
LEAST_SIGMA = 1e-320  # Keeps σ positive where f and g vanish. Derived.


class Start(NamedTuple):
    """The first value, the typical size of each variable, f's first range, and if it was noisy."""

    f: float
    scale: Vector
    variation: float
    noisy: bool


class Iterate(NamedTuple):
    """A point, its gradient, and the relative change of curvature along the step that led there."""

    point: Point
    g: Vector
    curvature_change: float = math.inf


class Plan(NamedTuple):
    """A step, its length in the scaled variables, and the decrease that the model predicts."""

    p: Vector
    length: float
    predicted: float


@dataclass(frozen=True)
class State:
    """All that the method knows about f."""

    start: Start
    iterate: Iterate
    hessian: Hessian
    noise: Noise

    @property
    def point(self) -> Point:
        """The iterate's point."""
        return self.iterate.point

    @property
    def run(self) -> Run:
        """The run."""
        return self.iterate.point.run

    @property
    def gtol(self) -> float:
        """The relative tolerance."""
        return DEFAULT_GTOL if self.run.gtol is None else self.run.gtol

    @property
    def decrease(self) -> float:
        """The decrease in f since the start."""
        return self.start.f - self.iterate.point.f

    @property
    def range(self) -> float:
        """The largest change that the run has seen f make."""
        return max(self.decrease, self.start.variation)

    @lazy
    def sigma(self) -> float:
        """The uncertainty of a value at the iterate."""
        point = self.iterate.point
        return max(self.noise(point.f), rounding_error(point, self.iterate.g), LEAST_SIGMA)

    @lazy
    def sizes(self) -> Vector:
        """The length against which a change in each variable counts as small."""
        return np.maximum(np.abs(self.point.x), self.least_sizes)

    @property
    def least_sizes(self) -> Vector:
        """The sizes of the variables where they are near zero."""
        return SMALLEST_SIZE * np.minimum(self.start.scale, 1.0)

    @lazy
    def variation(self) -> float:
        """The change in the model when a typical variable moves by its size."""
        return middle(self.hessian.diagonal * self.sizes**2)

    @lazy
    def lengths(self) -> Vector:
        """The `sizes`, cut to the distances over which f changes by as much as it has so far."""
        change = max(self.decrease, abs(self.point.f)) or self.start.variation or math.inf
        return np.minimum(self.sizes, np.sqrt(change / self.hessian.diagonal))

    @lazy
    def pinned(self) -> Vector:
        """A mask of the variables that the gradient presses against a bound."""
        x, g, variables = self.point.x, self.iterate.g, self.run.objective.variables
        if not variables.bounded:
            return np.zeros(x.size, bool)
        return ((x <= variables.lower) & (g > 0)) | ((x >= variables.upper) & (g < 0))

    @lazy
    def quadratic(self) -> Quadratic:
        """The model at the iterate, in the scaled variables."""
        return quadratic(self.iterate.g * self.hessian.scale, self._matrix())

    def plan(self, radius: float) -> Plan:
        """Return the trust-region step."""
        scale, x, objective = self.hessian.scale, self.point.x, self.run.objective
        # On a quadratic, BFGS steps are conjugate only if they keep Newton's direction.
        straight = (
            self.iterate.curvature_change < NEARLY_QUADRATIC
            and isinstance(self.hessian, Dense)
            and not (objective.hess or objective.hessp)
        )
        if (variables := objective.variables).bounded:
            low, high = (variables.lower - x) / scale, (variables.upper - x) / scale
            p, predicted = box_step(self.quadratic, radius, low, high, straight)
        else:
            p, predicted = ball_step(self.quadratic, radius, straight)
        return Plan(p * scale, norm(p), predicted)

    def _matrix(self) -> Any:
        objective, scale, point = self.run.objective, self.hessian.scale, self.point
        if objective.hess and isinstance(self.hessian, Dense):
            return point.hessian * scale * scale[:, None]
        if objective.hess or objective.hessp:
            shape = scale.size, scale.size
            return LinearOperator(shape, lambda v: scale * point.product(scale * v), dtype=float)
        return self.hessian.matrix()


def evaluate_step(point: Point, p: Vector) -> Point:
    """Evaluate x + p, or the nearest point inside the bounds."""
    run, x = point.run, point.x
    if not (variables := run.objective.variables).bounded:
        return point.moved(p)
    x = np.clip(x + p, variables.lower, variables.upper)
    return Point(run, x, run.objective(x) if norm(x) < math.inf else math.inf)
