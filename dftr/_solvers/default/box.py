"""The trust-region step inside bounds."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from dftr._solvers.default.curvature import ball_step, quadratic
from dftr._types import Vector
from dftr.models.limited_memory import Compact
from dftr.models.quadratic import Quadratic

MAX_FACES = 20


def box_step(model: Quadratic, radius: float, low: Vector, high: Vector) -> tuple[Vector, float]:
    """Lower the model within the radius and low ≤ p ≤ high; return the step and the decrease.

    Each pass takes the step in the free variables, and fixes those that it carries to a bound.
    """
    g, B = model.g, model.B
    free = ~(((low >= 0) & (g > 0)) | ((high <= 0) & (g < 0)))
    p, value = np.zeros(g.size), 0.0
    for _ in range(MAX_FACES):
        if not free.any():
            break
        target = np.where(free, 0.0, p)
        slope = g + B @ target if target.any() else g
        face = model if free.all() else quadratic(slope[free], _restricted(B, free))
        target[free] = ball_step(face, radius)[0]
        outside = (target < low) | (target > high)
        moved = np.clip(target, low, high)
        moved_value = model(moved)
        if outside.any():
            # Projection can fix many variables at once, but only stopping short is sure to help.
            shares = np.where(outside, (moved - p) / (target - p), np.inf)
            first = shares <= shares.min()
            short = np.where(first, moved, p + shares.min() * (target - p))
            if (short_value := model(short)) < moved_value:
                moved, moved_value, outside = short, short_value, first
        if moved_value <= value:
            p, value = moved, moved_value
        if not outside.any():
            break
        free &= ~outside
    return p, -value


def _restricted(B: Any, free: Vector) -> Any:
    if isinstance(B, np.ndarray):
        return B[np.ix_(free, free)]
    if isinstance(B, Compact):
        return B.restricted(free)

    def product(v: Vector) -> Vector:
        full = np.zeros(free.size)
        full[free] = v
        return (B @ full)[free]

    return LinearOperator((int(free.sum()),) * 2, product, dtype=float)
