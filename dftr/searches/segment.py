"""Searches on a segment whose ends count too: golden section, finished by a parabola."""

import math
from itertools import islice

from dftr._checks import count, number
from dftr.searches.conditions import Curve
from dftr.searches.golden import golden_sections
from dftr.searches.interpolation import parabola_three_values


class _Samples(dict[float, float]):
    """The values of φ seen so far. Looking up a new point evaluates it."""

    def __init__(self, phi: Curve, *points: float) -> None:
        self.phi = phi
        for t in points:
            self[t]

    def __missing__(self, t: float) -> float:
        value = self.phi(t)
        self[t] = value if math.isfinite(value) else math.inf
        return self[t]

    def best(self) -> float:
        """Return the lowest point, the earliest among equals."""
        return min(self, key=self.__getitem__)

    def polished(self) -> float:
        """Try the vertex of the parabola through the best point and its neighbours."""
        points, c = sorted(self), self.best()
        if 0 < (i := points.index(c)) < len(points) - 1:
            a, b = points[i - 1], points[i + 1]
            vertex = parabola_three_values(a, self[a], c, self[c], b, self[b])
            if a < vertex < b and self[vertex] < self[c]:
                return vertex
        return c


def golden_parabola(phi: Curve, a: float, b: float, sections: int = 8) -> tuple[float, float]:
    """Minimize on [a, b] by golden section, and then try the vertex of the last triple's parabola.

    Parameters
    ----------
    phi : callable
        The function of one variable. It is called at most ``sections + 4`` times.
    a, b : float
        The ends, with a < b. Either may be the answer.
    sections : int
        How many times to cut the interval.

    Returns
    -------
    tuple of float
        The best point evaluated, and its value.
    """
    number("b", b, number("a", a, -math.inf))
    sections, samples = count("sections", sections), _Samples(phi, a, b)
    list(islice(golden_sections(samples.__getitem__, a, b), sections))
    best = samples.polished()
    return best, samples[best]


def trusted_fraction(phi: Curve, sections: int = 3) -> float:
    """Return how much of the step from 0 to 1 lowers φ, or 0 if no part that was tried does."""
    samples = _Samples(phi, 0.0, 1.0)
    for k, section in enumerate(golden_sections(samples.__getitem__, 0.0, 1.0), 1):
        best = samples.best()
        if 0 < best < 1 or (best == 1 and k >= sections) or section.b - section.a < 1e-12:
            break
    return samples.polished()
