"""The test that tells, for two values, whether a step failed because f has kinks."""

from dftr._methods.default.state import evaluate_step
from dftr._methods.point import Point

CLOSE = 1e-3  # The share of the step over which the curvature at x is measured. Tuned.
# It counts as none below these shares of the whole step's curvature and slope. Tuned.
OF_CURVATURE, OF_SLOPE = 0.15, 0.02


def is_kinked(centre: Point, failed: Point) -> bool:
    """Whether f is all but linear close to x, beside how it bends over a failed step.

    A smooth f has about the same curvature at both distances, and noise gives far more close by.
    """
    p = failed.x - centre.x
    near, far = (evaluate_step(centre, k * CLOSE * p).f - centre.f for k in (1, 2))
    local = (far / 2 - near) / CLOSE**2
    slope = near / CLOSE - local * CLOSE
    whole = failed.f - centre.f - slope
    rounded = far == near
    return not rounded and abs(local) < OF_CURVATURE * abs(whole) + OF_SLOPE * abs(slope)
