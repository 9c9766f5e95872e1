"""Conjugate gradients, stopped at the edge of the trust region."""

import math

import numpy as np

from dftr._linalg import norm
from dftr._types import Vector
from dftr.models.quadratic import Quadratic
from dftr.steps.boundary import check_radius, crossings, to_boundary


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
    check_radius(radius)
    size = norm(model.g)
    z = np.zeros(model.g.size)
    if size == 0:
        return z
    tolerance = min(0.5, math.sqrt(size)) if rtol is None else rtol
    r = model.g / size  # residuals and directions are in units of ‖g‖, so that rᵀr cannot overflow
    d, rr = -r, 1.0
    for _ in range(2 * z.size):  # n passes suffice in exact arithmetic
        Bd = model.B @ d
        curvature = float(d @ Bd)
        if curvature <= 0:
            slope = size * float(r @ d)
            tau = min(crossings(z, d, radius), key=lambda t: t * (slope + t * curvature / 2))
            return z + tau * d
        alpha = rr / curvature
        if alpha * size >= crossings(z, d, radius)[1]:
            return to_boundary(z, d, radius)
        z = z + alpha * size * d
        r = r + alpha * Bd
        rr, previous = float(r @ r), rr
        if math.sqrt(rr) <= tolerance:
            break
        d = -r + rr / previous * d
    return z
