"""What stands in for the Hessian at large n: the last few BFGS updates of a learnt diagonal."""

import math

import numpy as np

from dftr._methods.default.constants import TINY
from dftr._types import Matrix, Vector
from dftr.models.limited_memory import Compact, Pairs, blocks, limited_bfgs

MEMORY = 10  # The pairs kept. Five make a step faster, but can double the steps. Usual.
FADING = 0.7  # The share of its weight that a step's evidence keeps at each later step. Tuned.
IDLE_SHARE = 1e-12  # Of the mean, the evidence given to a variable that never moves. Tuned.
LINEAR_GROWTH = 5.0  # The factor by which steps grow where f is linear. Tuned.
LEAST_COSINE = (
    1e-12  # Below this cosine between s and y, rounding decides the sign of sᵀy. Derived.
)
VECTORS_READ = 6  # By one update of the diagonal, its temporary one included. Derived.
# Added to the logarithms of the misfits of I, √D and D, since a change has its price. Tuned.
HANDICAPS = np.array([0.0, 0.7, 1.0])


class SecantDiagonal:
    """The diagonal D that best fits y = Ds over the recent steps, used as far as it predicts."""

    def __init__(self, first: Vector) -> None:
        self._fit, self._misfits = first, np.zeros(HANDICAPS.size)
        self._steps, self._changes = np.zeros((2, first.size))

    def learn(self, s2: Vector, y2: Vector) -> Vector | None:
        """Take in the squares of a pair with sᵀy = 1. Return D up to a factor, or None for I."""
        ss, yy, sums = s2.sum(), y2.sum(), np.zeros((2, 2))
        for part in blocks(s2.size, VECTORS_READ):
            s, y, fit = s2[part], y2[part], self._fit[part]
            # Each candidate is judged on this pair before it is fitted to it.
            sums += [(s @ d, y @ (1 / d)) for d in (np.sqrt(fit), fit)]
            steps, changes = self._steps[part], self._changes[part]
            for total, squares, size in (steps, s, ss), (changes, y, yy):
                total *= FADING
                total += squares
                total += IDLE_SHARE * size / s2.size
            np.sqrt(changes / steps, out=fit)
        self._misfits = FADING * self._misfits + np.log([ss * yy, *sums.prod(axis=1)]) + HANDICAPS
        best = np.argmin(self._misfits)
        return None if best == 0 else np.sqrt(self._fit) if best == 1 else self._fit


class Limited:
    """Limited-memory BFGS, in variables whose `scale` makes the learnt diagonal γI."""

    def __init__(self, diagonal: Vector, scale: Vector) -> None:
        self._gamma = self._unit = float(np.median(diagonal))
        self._pairs, self._learnt = Pairs(scale.size, MEMORY), SecantDiagonal(diagonal / self._unit)
        self._base, self._work = scale, np.empty((2, scale.size))
        self.scale = scale * np.sqrt(self._gamma / diagonal)

    @property
    def diagonal(self) -> Vector:
        """An estimate of B's diagonal in the solver's variables."""
        return self._gamma / self.scale / self.scale

    def matrix(self) -> Compact:
        """Return B in the scaled variables."""
        return limited_bfgs(self._pairs, self._gamma)

    def updated(self, s: Vector, y: Vector, curvature_change: float | None = None) -> "Limited":
        """As in `Hessian`. The pairs are too large to copy, so this object changes."""
        found, resize = float(s @ y), curvature_change is not None
        if found == 0 and resize:
            self._gamma = max(self._gamma / LINEAR_GROWTH, TINY)
        if not 0 < found < math.inf:
            return self
        # Computed in place, for at large n the time goes into allocating and moving vectors.
        s2, y2 = np.divide(s, self._base, self._work[0]), np.multiply(y, self._base, self._work[1])
        s2 *= math.sqrt(self._unit) / math.sqrt(found)
        y2 /= math.sqrt(self._unit) * math.sqrt(found)
        s2 *= s2
        y2 *= y2
        if not s2.sum() * y2.sum() < LEAST_COSINE**-2:
            return self
        if resize:
            self._rescale(s2, y2)
        s, y = np.divide(s, self.scale, out=s2), np.multiply(y, self.scale, out=y2)
        self._pairs.add(s, y)
        return self

    def principal_axes(self, apart: Vector) -> tuple[Matrix | None, Vector]:
        """Return no directions, which means the axes, and the curvatures along them."""
        return None, self.diagonal

    def _rescale(self, s2: Vector, y2: Vector) -> None:
        scale, gamma = self._base, y2.sum()
        if (diagonal := self._learnt.learn(s2, y2)) is not None:
            # The step keeps its length, so the trust radius keeps its meaning.
            squares = (s2 @ diagonal) / s2.sum() / diagonal
            scale, gamma = self._base * np.sqrt(squares), y2 @ squares
        if 0 < (gamma := float(gamma) * self._unit) < math.inf:
            if scale is not self.scale:
                self._pairs.stretch(self.scale / scale)
            # One step along a valley does not show that the curvature across it has fallen.
            least = self._gamma / 2 if self._pairs.added else 0.0
            self.scale, self._gamma = scale, max(gamma, least)
