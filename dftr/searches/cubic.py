"""Backtracking by interpolation, as in Section 5.3 of Song (2022)."""

import math

from dftr._checks import number
from dftr.searches.conditions import Curve, descent_start
from dftr.searches.interpolation import cubic_three_values, parabola_two_values


def cubic_backtracking(
    phi: Curve, dphi: Curve, alpha: float = 1.0, c1: float = 1e-4, shortest: float = 1e-10
) -> float:
    """Move to the minimizer of a fitted cubic until φ(α) ≤ φ(0) + c₁αφ'(0).

    The cubic matches φ(0), φ'(0) and the last two trials. After one trial it is a parabola. Each
    new step is kept between a tenth and a half of the last.

    Parameters
    ----------
    phi, dphi : callable
        The function along the line, and its derivative, which must be negative at 0.
    alpha : float
        The first step tried.
    c1 : float
        The share of the linear decrease that a step must achieve.
    shortest : float
        The search fails when the step falls below this.

    Returns
    -------
    float
        The step, or 0 if none was found.
    """
    value, slope = descent_start(phi, dphi, alpha, c1)
    number("shortest", shortest, 0, alpha, "(]")
    earlier: tuple[float, float] | None = None
    while alpha >= shortest:
        trial = phi(alpha)
        if -math.inf < trial <= value + c1 * alpha * slope:
            return alpha
        if earlier is None:
            guess = parabola_two_values(0.0, value, slope, alpha, trial)
        else:
            guess = cubic_three_values(0.0, value, slope, alpha, trial, *earlier)
        earlier = (alpha, trial) if math.isfinite(trial) else None
        alpha = alpha / 2 if math.isnan(guess) else min(max(guess, alpha / 10), alpha / 2)
    return 0.0
