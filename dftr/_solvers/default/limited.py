"""What stands in for the Hessian at large n: BFGS with limited memory."""

import math

import numpy as np

from dftr._linalg import norm
from dftr._types import Matrix, Vector
from dftr.models.limited_memory import Compact, Pairs, limited_bfgs

MEMORY = 10


class Limited:
    """The BFGS updates of the last few steps, applied to a multiple of the first diagonal."""

    def __init__(self, diagonal: Vector, scale: Vector) -> None:
        # In these variables the first diagonal is γI, which the compact form needs.
        self._gamma = float(np.median(diagonal))
        self.scale = scale * np.sqrt(self._gamma / diagonal)
        self._pairs = Pairs(scale.size, MEMORY)

    @property
    def diagonal(self) -> Vector:
        """An estimate of B's diagonal in the solver's variables."""
        return self._gamma / self.scale / self.scale

    def matrix(self) -> Compact:
        """Return B in the scaled variables."""
        return limited_bfgs(self._pairs, self._gamma)

    def update(self, s: Vector, y: Vector, resize: bool = True) -> None:
        """Learn from a step and the change in the gradient along it."""
        s, y = s / self.scale, y * self.scale
        found, change = float(s @ y), norm(y)
        if 1e-10 * norm(s) * change < found < math.inf:
            self._pairs.add(s, y)
            if resize:
                self._gamma = change / found * change

    def principal_axes(self, apart: Vector) -> tuple[Matrix | None, Vector]:
        """Return no directions, which means the axes, and the curvatures along them."""
        return None, self.diagonal

    def blur(self) -> float:
        """Return the decrease, in units of the noise, that forward differences can miss."""
        return self.scale.size
