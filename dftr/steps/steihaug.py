"""Conjugate gradients, stopped at the edge of the trust region."""

import math

import numpy as np

from dftr._checks import number
from dftr._linalg import norm
from dftr._types import Vector
from dftr.models.quadratic import Quadratic
from dftr.steps.boundary import check_subproblem, crossings


def steihaug_cg(model: Quadratic, radius: float, rtol: float | None = None) -> Vector:
    """Return Steihaug's truncated conjugate-gradient step. It needs only products with B.

    Parameters
    ----------
    model : Quadratic
        The model.
    radius : float
        The trust radius.
    rtol : float, optional
        The residual at which to stop, relative to ‖g‖. The default is min(0.5, √‖g‖), which
        makes the outer iteration superlinear.
    """
    check_subproblem(model, radius)
    size = norm(model.g)
    z = np.zeros(model.g.size)
    if size == 0:
        return z
    tolerance = min(0.5, math.sqrt(size)) if rtol is None else number("rtol", rtol, ends="[)")
    r = model.g / size  # residuals and directions are in units of ‖g‖, so that rᵀr cannot overflow
    d, rr = -r, 1.0
    for _ in range(2 * z.size):  # n passes suffice in exact arithmetic
        length = norm(d)
        unit = d / length  # or the curvature of a short d would underflow
        product = model.B @ unit
        curvature, descent = float(unit @ product), rr / length
        back, ahead = crossings(z, unit, radius)
        if curvature <= 0:  # go to the lower of the line's two ends
            return z + (ahead if curvature * (ahead + back) / 2 <= size * descent else back) * unit
        distance = size * descent / curvature
        if distance >= ahead:
            return z + ahead * unit
        z = z + distance * unit
        r = r + descent * (product / curvature)
        rr, previous = float(r @ r), rr
        if not tolerance < math.sqrt(rr) < math.inf:
            break
        d = -r + rr / previous * d
    return z
