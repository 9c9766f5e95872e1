"""The points that the interpolation phase has evaluated, and the model through them."""

import math

import numpy as np

from dftr._linalg import norm
from dftr._methods.default.least_change import least_change
from dftr._methods.default.region import Region
from dftr._methods.default.state import evaluate_step
from dftr._methods.default.stencil import is_wall
from dftr._methods.point import Point
from dftr._types import EPS, Matrix, Vector
from dftr.models.quadratic import Quadratic

FIRST_RADIUS = 0.45  # Of each size. Two such moves leave the sign of a variable as it is. Derived.
UNSEEN = 1e-6  # A first move is too short if f changes by only this share of itself. Tuned.
STEEP = 100.0  # A first move is too long if f rises by so many times |f|. Tuned.
SHRINKAGE = 8.0  # The factor by which it is then shortened. Tuned.
MAX_RESIZINGS = 8  # The most tries at a first move. Tuned.
POINTS = 1.5  # The nearest points that the model fits, per coefficient of a quadratic. Tuned.


class Samples:
    """The points at which f is defined, and the best of them."""

    def __init__(self, first: Point) -> None:
        self.best, self.x, self.f = first, first.x[None], np.array([first.f])
        self.variables = first.run.objective.variables

    def include(self, point: Point) -> float:
        """Add a point and return its value, or else ∞ if that counts as undefined."""
        plausible = max(abs(self.f[0]), abs(self.best.f)) or math.inf
        if point.f == math.inf or is_wall(point.f - self.f[0], plausible):
            return math.inf
        self.x, self.f = np.concatenate([self.x, [point.x]]), np.concatenate([self.f, [point.f]])
        self.best = point if point.f < self.best.f else self.best
        return point.f

    def explore_axis(self, i: int, size: float) -> float:
        """Take two values along one axis from the best point. Return the variable's size."""
        centre, axis = self.best, np.eye(1, self.best.x.size, i)[0]
        below, above = self.variables.lower[i] - centre.x[i], self.variables.upper[i] - centre.x[i]
        move, longest = FIRST_RADIUS * size, FIRST_RADIUS * min(max(size, 1.0), above - below)
        for _ in range(MAX_RESIZINGS):
            t = move if below <= move <= above else -move
            change = (point := evaluate_step(centre, t * axis)).f - centre.f
            if abs(change) <= UNSEEN * abs(centre.f) and 0 < 2 * move < longest:
                move = math.sqrt(move * longest)
            elif change == math.inf and move > 0:
                move = -move
            elif change == math.inf or change > STEEP * (abs(centre.f) or math.inf):
                move = abs(move) / SHRINKAGE
            else:
                break
        self.include(point)
        u = min(max(2 * t if change < 0 else -t, below), above)
        self.include(evaluate_step(centre, (t / 2 if u in (0, t) else u) * axis))
        return abs(t) / FIRST_RADIUS

    def model(self, region: Region, prior: Matrix) -> Quadratic | None:
        """Return the model in the variables z, or None if the points do not determine one."""
        offsets, changes = self._nearest(region)
        if len(offsets) <= len(prior):
            return None
        variables = region.axes / np.sqrt(np.vecdot(region.axes, region.axes))[:, None]
        try:
            model = least_change(offsets, changes, prior, variables)
        except np.linalg.LinAlgError:
            return None
        return model if 0 < norm(model.g) + norm(model.B.ravel()) < math.inf else None

    def _nearest(self, region: Region) -> tuple[Matrix, Vector]:
        """Return the offsets z of the points nearest to the best one, and their changes in f."""
        offsets = (self.x - self.best.x) @ (region.inverse.T / region.radius)
        squares, n = np.vecdot(offsets, offsets), offsets.shape[1]
        order = squares.argsort(kind="stable")[: int(POINTS * (n + 1) * (n + 2) / 2)]
        order = order[squares[order] > EPS]
        return offsets[order], self.f[order] - self.best.f
