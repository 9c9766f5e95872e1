"""Line searches that find a step meeting the Armijo, Goldstein or Wolfe conditions.

Each takes φ(α) = f(x + αp) and its derivative, and returns α. A value that is not finite counts
as too long a step. A search that runs out of trials returns its best step with sufficient
decrease, which is 0 if it found none.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

from dftr._checks import number

Curve: TypeAlias = Callable[[float], float]

MAX_TRIALS = 100


def backtracking(
    phi: Curve, dphi: Curve, alpha: float = 1.0, c1: float = 1e-4, shrink: float = 0.5
) -> float:
    """Shorten the step until it gives sufficient decrease: φ(α) ≤ φ(0) + c₁αφ'(0).

    Parameters
    ----------
    phi, dphi : callable
        The function along the line, and its derivative, which must be negative at 0.
    alpha : float
        The first step tried.
    c1 : float
        The share of the linear decrease that a step must achieve.
    shrink : float
        The factor by which a failed step is shortened.

    Returns
    -------
    float
        The step, or 0 if none was found.
    """
    value, slope = descent_start(phi, dphi, alpha, c1)
    number("shrink", shrink, 0, 1)
    shortest = alpha * 0.5**MAX_TRIALS
    while alpha > shortest:
        if -math.inf < phi(alpha) <= value + c1 * alpha * slope:
            return alpha
        alpha *= shrink
    return 0.0


def goldstein(phi: Curve, dphi: Curve, alpha: float = 1.0, c1: float = 0.25) -> float:
    """Find a step whose decrease lies between c₁ and 1 − c₁ times the linear decrease.

    The arguments and the result are as in `backtracking`, with c₁ < ½.
    """
    value, slope = descent_start(phi, dphi, alpha, number("c1", c1, 0, 0.5))
    return _bisect(
        phi, value, c1 * slope, alpha, lambda a, trial: trial - (value + (1 - c1) * a * slope)
    )


def wolfe(phi: Curve, dphi: Curve, alpha: float = 1.0, c1: float = 1e-4, c2: float = 0.9) -> float:
    """Find a step with sufficient decrease and φ'(α) ≥ c₂φ'(0), for c₁ < c₂ < 1.

    `c2` is the share of the first slope that may remain. The other arguments and the result are
    as in `backtracking`.
    """
    value, slope = descent_start(phi, dphi, alpha, c1)
    number("c2", c2, c1, 1)
    return _bisect(phi, value, c1 * slope, alpha, lambda a, _: dphi(a) - c2 * slope)


def strong_wolfe(
    phi: Curve, dphi: Curve, alpha: float = 1.0, c1: float = 1e-4, c2: float = 0.9
) -> float:
    """Find a step with sufficient decrease and abs(φ'(α)) ≤ c₂·abs(φ'(0)), for c₁ < c₂ < 1.

    `c2` is as in `wolfe`. The other arguments and the result are as in `backtracking`.
    """
    value, slope = descent_start(phi, dphi, alpha, c1)
    number("c2", c2, c1, 1)
    # `best` has sufficient decrease and the lowest value; φ falls from it towards `other`.
    best, best_value, best_slope = 0.0, value, slope
    other, other_value = math.inf, math.inf
    for _ in range(MAX_TRIALS):
        trial = phi(alpha)
        decreases = -math.inf < trial <= min(value + c1 * alpha * slope, best_value)
        trial_slope = dphi(alpha) if decreases else math.nan
        if abs(trial_slope) <= -c2 * slope:
            return alpha
        if math.isfinite(trial_slope):
            if trial_slope * (other - best) >= 0:
                other, other_value = best, best_value
            best, best_value, best_slope = alpha, trial, trial_slope
        else:
            other, other_value = alpha, trial
        if other == math.inf:
            alpha *= 2
        else:
            width = other - best
            alpha = best + width * parabola_fraction(best_slope * width, other_value - best_value)
        if alpha in (best, other):
            break
    return best


def parabola_fraction(linear: float, change: float, low: float = 0.1, high: float = 0.9) -> float:
    """Return the minimizer in [low, high] of the parabola q with q'(0) and q(1) − q(0) given."""
    bend = change - linear
    return min(max(-linear / (2 * bend), low), high) if 0 < bend < math.inf else 0.5


def descent_start(phi: Curve, dphi: Curve, alpha: float, c1: float) -> tuple[float, float]:
    """Check a search's arguments, and return φ(0) and φ'(0)."""
    number("alpha", alpha)
    number("c1", c1, 0, 1)
    slope = dphi(0.0)
    if not -math.inf < slope < 0:
        raise ValueError(f"A line search needs a descent direction, but dphi(0) is {slope}.")
    value = phi(0.0)
    if not math.isfinite(value):
        raise ValueError(f"A line search needs a finite start, but phi(0) is {value}.")
    return value, slope


def _bisect(
    phi: Curve, value: float, rate: float, alpha: float, margin: Callable[[float, float], float]
) -> float:
    """Double the step until one is too long, then halve the bracket.

    `margin(α, φ(α))` is negative where the step is too short.
    """
    short, long = 0.0, math.inf
    for _ in range(MAX_TRIALS):
        trial = phi(alpha)
        excess = margin(alpha, trial) if -math.inf < trial <= value + alpha * rate else math.nan
        if not math.isfinite(excess):
            long = alpha
        elif excess < 0:
            short = alpha
        else:
            return alpha
        alpha = 2 * alpha if long == math.inf else (short + long) / 2
    return short
