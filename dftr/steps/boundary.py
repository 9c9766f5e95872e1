"""Where a line meets the edge of the trust region."""

import math

from dftr._checks import number
from dftr._linalg import norm
from dftr._types import Vector
from dftr.models.quadratic import Quadratic


def check_model(model: Quadratic) -> None:
    """Refuse anything but a quadratic model."""
    if not isinstance(model, Quadratic):
        raise TypeError(f"model must be a dftr.models.Quadratic(g, B), not {model!r:.80}.")


def check_subproblem(model: Quadratic, radius: float) -> None:
    """Refuse a bad model or a bad radius."""
    check_model(model)
    check_radius(radius)


def check_radius(radius: float) -> None:
    """Refuse a radius that is not positive and finite."""
    if not isinstance(radius, float):  # the solvers' own radii skip the slower check
        number("radius", radius, -math.inf, ends="[]")
    if not 0 < radius < math.inf:
        raise ValueError(f"radius must be positive and finite, not {radius}.")


def crossings(z: Vector, d: Vector, radius: float) -> tuple[float, float]:
    """Return the two τ with ‖z + τd‖ = radius, in order, or the nearest approach twice."""
    length = norm(d)
    # In units of the radius, so that no square overflows.
    along, inside = float((z / radius) @ (d / length)), norm(z) / radius
    slack = (1 - inside) * (1 + inside)
    root = math.sqrt(max(along * along + slack, 0.0))
    far = -along - math.copysign(root, along)
    near = -slack / far if root else far  # the product of the roots, which does not cancel
    return min(near, far) * radius / length, max(near, far) * radius / length


def to_boundary(z: Vector, d: Vector, radius: float) -> Vector:
    """Follow d from a point z inside the region to the boundary."""
    length = norm(d)
    if length == 0:
        return z
    unit = d / length
    return z + crossings(z, unit, radius)[1] * unit


def clipped(p: Vector, radius: float) -> Vector:
    """Shorten p to the boundary if it ends outside the region."""
    length = norm(p)
    return p if length <= radius else p / length * radius
