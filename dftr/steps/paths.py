"""Steps along a path of straight pieces: the Cauchy point and the doglegs."""

from dftr._linalg import norm
from dftr._types import Vector
from dftr.models.quadratic import Quadratic
from dftr.steps.boundary import check_subproblem, to_boundary


def cauchy(model: Quadratic, radius: float) -> Vector:
    """Return the model's minimizer along −g inside the trust region.

    Parameters
    ----------
    model : Quadratic
        The model.
    radius : float
        The trust radius.
    """
    check_subproblem(model, radius)
    direction, distance = model.steepest
    return min(distance, radius) * direction


def dogleg(model: Quadratic, radius: float) -> Vector:
    """Return the last point inside the region on the path 0 → Cauchy point → Newton point.

    If B is not positive definite there is no Newton point, and the step is the Cauchy point.
    The arguments are as in `cauchy`.
    """
    corner = cauchy(model, radius)
    if model.steepest[1] >= radius or model.newton is None:
        return corner
    if norm(model.newton) <= radius:
        return model.newton.copy()
    return _leg(model, corner, model.newton, radius)


def double_dogleg(model: Quadratic, radius: float) -> Vector:
    """Return the step of Dennis and Mei, whose path joins the Newton direction early.

    The path is 0 → Cauchy point → η·Newton point → Newton point, with η = 0.2 + 0.8γ, where γ is
    the Cauchy point's share of the Newton point's decrease. The arguments are as in `cauchy`.
    """
    corner = cauchy(model, radius)
    if model.steepest[1] >= radius or model.newton is None:
        return corner
    length = norm(model.newton)
    if length <= radius:
        return model.newton.copy()
    downhill = model.steepest[0]
    eta = 0.2 + 0.8 * min(float((downhill @ corner) / (downhill @ model.newton)), 1.0)
    if eta * length <= radius:
        return _no_worse(model, radius / length * model.newton, corner)
    return _leg(model, corner, eta * model.newton, radius)


def _leg(model: Quadratic, corner: Vector, end: Vector, radius: float) -> Vector:
    return _no_worse(model, to_boundary(corner, end - corner, radius), corner)


def _no_worse(model: Quadratic, p: Vector, cauchy_point: Vector) -> Vector:
    # When B is singular to working precision, its Newton point can be pure rounding error.
    return p if model(p) <= model(cauchy_point) else cauchy_point
