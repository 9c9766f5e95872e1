"""The exact line search."""

import math

from dftr._checks import number
from dftr._types import EPS
from dftr.searches.conditions import MAX_TRIALS, Curve, descent_start
from dftr.searches.interpolation import parabola_two_slopes


def exact(phi: Curve, dphi: Curve, alpha: float = 1.0, c2: float = 1e-8) -> float:
    """Find a local minimizer along the line, by secant steps on φ' inside a bracket.

    On a quadratic a secant step is the exact step −gᵀp / pᵀAp. The search ends when
    abs(φ'(α)) falls to `c2` times abs(φ'(0)), or the bracket's relative width to `c2`. The other
    arguments and the result are as in `backtracking`.
    """
    start, start_slope = descent_start(phi, dphi, alpha, number("c2", c2, 0, 1))
    ceiling = start + 4 * EPS * abs(start)  # slopes still guide where values no longer differ
    short, long = 0.0, math.inf
    previous, moves = (0.0, start_slope), [math.inf, math.inf]
    for _ in range(MAX_TRIALS):
        value = phi(alpha)
        slope = dphi(alpha) if math.isfinite(value) else math.nan
        if value <= ceiling and abs(slope) <= -c2 * start_slope:
            return alpha
        short, long = (alpha, long) if value <= ceiling and slope < 0 else (short, alpha)
        if short >= (1 - c2) * long:
            break
        trial, previous = parabola_two_slopes(*previous, alpha, slope), (alpha, slope)
        if long == math.inf:
            trial = min(trial, 4 * alpha) if trial > alpha else 2 * alpha
            ceiling = value + 4 * EPS * abs(value)
        elif not (short < trial < long and abs(trial - alpha) < moves[-2] / 2):
            trial = (short + long) / 2
        moves.append(abs(trial - alpha))
        alpha = trial
    return short
