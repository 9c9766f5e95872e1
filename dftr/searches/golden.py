"""Golden-section search, which only compares values."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from dftr._checks import number
from dftr.searches.conditions import Curve

GOLDEN = (math.sqrt(5) - 1) / 2


class Section(NamedTuple):
    """An interval [a, b], two points inside it and their values."""

    a: float
    b: float
    left: float
    right: float
    f_left: float
    f_right: float

    @property
    def best(self) -> tuple[float, float]:
        """The lower of the two inner points, and its value."""
        return (
            (self.right, self.f_right) if self.f_left > self.f_right else (self.left, self.f_left)
        )


def golden_sections(phi: Curve, a: float, b: float) -> Iterator[Section]:
    """Yield ever shorter intervals around a minimizer, at one evaluation each after the first.

    The ends are never evaluated. A value that is not finite counts as +inf, and a tie keeps the
    left part. The intervals end when rounding leaves no room for two points inside.
    """

    def value(x: float) -> float:
        f = phi(x)
        return f if math.isfinite(f) else math.inf

    left, right = b - GOLDEN * (b - a), a + GOLDEN * (b - a)
    f_left, f_right = value(left), value(right)
    while True:
        yield Section(a, b, left, right, f_left, f_right)
        # Measured from the point kept, so that errors in the golden proportion do not grow.
        if f_left > f_right:
            a, left, f_left = left, right, f_right
            right = b - GOLDEN * (b - left)
            if not left < right < b:
                return
            f_right = value(right)
        else:
            b, right, f_right = right, left, f_left
            left = a + GOLDEN * (right - a)
            if not a < left < right:
                return
            f_left = value(left)


def golden_section(phi: Curve, a: float, b: float, tol: float = 1e-8) -> tuple[float, float]:
    """Minimize a unimodal function on an interval by golden section.

    Parameters
    ----------
    phi : callable
        The function of one variable.
    a, b : float
        The ends of the interval, with a < b.
    tol : float
        The length of interval at which to stop.

    Returns
    -------
    tuple of float
        The best point evaluated, and its value.
    """
    number("b", b, number("a", a, -math.inf))
    number("tol", tol, ends="[)")
    for section in golden_sections(phi, a, b):
        if section.b - section.a < tol:
            break
    return section.best
