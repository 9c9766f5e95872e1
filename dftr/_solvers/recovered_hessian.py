"""Newton directions by conjugate gradients, on the true Hessian or on a recovered one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dftr._core.run import stalled
from dftr._linalg import norm
from dftr._types import Matrix, Vector
from dftr.derivatives.point import Point
from dftr.models.hessian_recovery import HessianRecovery, ball_points
from dftr.steps.conjugate import linear_cg


def truncated_newton(B: Any, g: Vector, forcing: float) -> Vector:
    """Solve Bp = −g until the residual is small or the curvature is not positive."""
    return linear_cg(B, -g, rtol=min(forcing, math.sqrt(norm(g))))


@dataclass
class Sampler:
    """Evaluates f around the iterate, within a radius that follows the length of the steps."""

    least: float
    most: float
    previous: Point | None = None

    def radius(self, point: Point) -> float:
        """Return the radius at a new iterate."""
        step = math.inf if self.previous is None else norm(point.x - self.previous.x)
        self.previous = point
        return min(self.most, max(self.least, step))

    @staticmethod
    def rises(point: Point, S: Matrix) -> Vector:
        """Return f(x + s) − f(x) for each row s. Where f is undefined, Taylor's model stands in."""
        rises = point.run.objective.batch(point.x + S) - point.f
        for i in np.flatnonzero(~np.isfinite(rises)):
            rises[i] = S[i] @ (point.gradient + point.product(S[i]) / 2)
        return rises


@dataclass
class RecoveredHessian:
    """The truncated Newton direction of a Hessian recovered from `points` values and a product."""

    sampler: Sampler
    points: int
    determined: bool
    l1: bool
    central: bool
    forcing: float
    system: HessianRecovery | None = None
    B: Any = None

    def __call__(self, point: Point) -> Vector:
        """Recover the Hessian at the new iterate and return the direction."""
        run, g, r = point.run, point.gradient, self.sampler.radius(point)
        # Too few conditions must change, or the rest of the Hessian would never be seen.
        if self.system is None or not self.determined:
            drawn = ball_points(run.rng, self.points + 1, run.n)
            self.system = HessianRecovery(drawn[1:], drawn[0], run.sparsity)
        S = r * self.system.samples
        if self.central:
            both = self.sampler.rises(point, np.vstack([S, -S]))
            curvatures = both.reshape(2, -1).sum(axis=0) / r**2
        else:
            curvatures = 2 * (self.sampler.rises(point, S) - S @ g) / r**2
        if not np.isfinite(curvatures).all():
            raise stalled("the sampled curvatures overflow")
        w = point.product(self.system.v)
        try:
            if self.l1:
                self.B = self.system.least_l1(curvatures, w)
            else:
                self.B = self.system.least_change(curvatures, w, self.B)
        except np.linalg.LinAlgError:  # an unlucky draw: the next iteration makes another
            self.system = None
            return -g
        return truncated_newton(self.B, g, self.forcing)
