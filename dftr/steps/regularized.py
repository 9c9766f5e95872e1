"""The regularized dogleg: guess λ, factor B + λI once, and offer three steps."""

import math
from collections.abc import Callable

import numpy as np

from dftr._checks import number, one_of
from dftr._linalg import norm, transposed_solve
from dftr._types import EPS
from dftr.models.quadratic import Quadratic
from dftr.steps.boundary import check_model, check_radius, check_subproblem

# Each is a function of ‖g‖, the radius and the mean eigenvalue of B.
SHIFT_RULES: dict[str, Callable[[float, float, float], float]] = {
    "mean": lambda size, radius, mean: size / radius - mean,
    "mean-sqrt": lambda size, radius, mean: size / math.sqrt(radius) - mean,
    "proportional": lambda size, radius, mean: 0.1 * size / math.sqrt(radius),
    "small": lambda size, radius, mean: min(1e-3, size / 10),
}


def guess_shift(model: Quadratic, radius: float, rule: str = "mean") -> float:
    """Return a λ ≥ 0 for which ‖p(λ)‖ may be near the radius, without factoring anything.

    Parameters
    ----------
    model : Quadratic
        The model, with a dense B.
    radius : float
        The trust radius Δ.
    rule : {"mean", "mean-sqrt", "proportional", "small"}
        With μ the mean eigenvalue of B, they give ‖g‖/Δ − μ, which is exact if B = μI,
        ‖g‖/√Δ − μ, 0.1‖g‖/√Δ and min(0.001, ‖g‖/10).
    """
    check_subproblem(model, radius)
    guess = SHIFT_RULES[one_of("rule", rule, SHIFT_RULES)]
    shift = guess(norm(model.g), radius, float(model._dense.diagonal().mean()))
    return min(max(shift, 0.0), 1e300)


class Regularized(Quadratic):
    """A model with B + λI in place of B. Its Newton point is p(λ), and its dogleg ends there.

    Parameters
    ----------
    model : Quadratic
        The original, with a dense B. It is charged for the factorizations made here.
    shift : float
        The λ wanted. If B + λI is not positive definite, λ is raised until the lowest eigenvalue
        of B has changed its sign.

    Attributes
    ----------
    shift : float
        The λ used.
    original : Quadratic
        The model given.
    """

    def __init__(self, model: Quadratic, shift: float) -> None:
        check_model(model)
        shift = number("shift", shift, ends="[)")
        while (factor := model.factor(shift)) is None:
            shift = max(10 * shift, -2 * model.lowest[0], EPS * np.abs(model.B).max()) or 1.0
        self.g, self.B, self.factorizations = model.g, model.B + shift * np.eye(model.g.size), 0
        self.original, self.shift, self.cholesky = model, float(shift), factor

    def refined(self, radius: float, floor: float = 0.0) -> "Regularized":
        """Take one Newton step on 1/‖p(λ)‖ = 1/radius, keeping λ ≥ `floor`, and factor again."""
        check_radius(radius)
        if self.newton is None or self.cholesky is None or not self.newton.any():
            return self
        length = norm(self.newton)
        w = norm(transposed_solve(self.cholesky, self.newton / length))
        shift = max(self.shift + (length - radius) / radius / w / w, floor)
        if shift == self.shift or shift == math.inf:
            return self
        return Regularized(self.original, shift)
