"""The steps p(λ) = −(B + λI)⁻¹g for many λ, from one reduction of B."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, solveh_banded
from scipy.linalg.lapack import dormqr, dsytrd, dsytrd_lwork

from dftr._checks import number
from dftr._linalg import norm
from dftr._types import EPS, Vector
from dftr.models.quadratic import Quadratic
from dftr.steps.boundary import check_model, check_radius
from dftr.steps.secular import MAX_PASSES


class ShiftedSystems:
    """Writes B = QTQᵀ with T tridiagonal, after which ‖p(λ)‖ costs O(n) and p(λ) costs O(n²).

    Parameters
    ----------
    model : Quadratic
        The model, with a dense B. The reduction counts as one of its factorizations.

    Attributes
    ----------
    lowest : float
        The smallest eigenvalue of B. Every shift must exceed its negative.
    """

    def __init__(self, model: Quadratic) -> None:
        check_model(model)
        model.factorizations += 1
        work = int(dsytrd_lwork(model.g.size, lower=1)[0])
        packed, diagonal, below, self._tau, _ = dsytrd(model._dense, lower=1, lwork=work)
        self._reflectors = np.asfortranarray(packed[1:, :-1])  # Q is kept as their product
        self._bands = np.array([diagonal, [*below, 0.0]])[: diagonal.size]
        self._g = self._rotate(model.g, "T")
        self._size = size = float(np.abs(self._bands).max()) or 1.0
        scaled = eigvalsh_tridiagonal(diagonal / size, below / size, "i", (0, 0))
        self.lowest = float(scaled[0]) * size

    def length(self, shift: float) -> float:
        """Return ‖p(λ)‖ at λ = `shift`. Q keeps lengths, so it is not needed."""
        return norm(self._solve(shift, self._g))

    def step(self, shift: float) -> Vector:
        """Return p(λ) at λ = `shift`."""
        return -self._rotate(self._solve(shift, self._g), "N")

    def shift_for(self, radius: float) -> float:
        """Return the least λ ≥ 0 at which B + λI is positive definite and ‖p(λ)‖ ≤ radius.

        In the hard case that p(λ) ends inside the region and is not the minimizer: use `exact`.
        """
        check_radius(radius)
        shift = max(
            0.0, 16 * EPS * self._size - self.lowest, norm(self._g) / radius - 3 * self._size
        )
        for _ in range(MAX_PASSES):
            z = self._solve(shift, self._g)
            length = norm(z)
            if length <= (1 + 1e-12) * radius:
                break
            shift += (length / radius - 1) / float(z / length @ self._solve(shift, z / length))
        return shift

    def _solve(self, shift: float, v: Vector) -> Vector:
        bands = self._bands.copy()
        bands[0] += number("shift", shift, -self.lowest)
        return solveh_banded(bands, v, lower=True, check_finite=False)

    def _rotate(self, v: Vector, transpose: str) -> Vector:
        if v.size == 1:
            return v
        rest = dormqr("L", transpose, self._reflectors, self._tau, v[1:, None], 1)[0]
        return np.append(v[0], rest)
