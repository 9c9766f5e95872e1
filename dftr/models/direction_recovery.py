"""The Newton direction, or the inverse Hessian, from function values and products.

Throughout, the rows of `S` lead from x to the sample points, the rows of `Z` are their products
with the Hessian, and `rises` holds f(x + s) − f(x) for each.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from dftr._checks import count, finite_vector, number, real_array
from dftr._linalg import norm
from dftr._types import Matrix, Vector


def newton_conditions(S: Matrix, Z: Matrix, rises: Vector) -> Vector:
    """Return the b for which the Newton direction p satisfies Zp ≈ b."""
    return 0.5 * np.einsum("ij,ij->i", S, Z) - rises


def recover_direction(
    S: ArrayLike, Z: ArrayLike, rises: ArrayLike, previous: ArrayLike | None = None
) -> Vector:
    """Return the estimate of the Newton direction that is nearest to `previous`.

    Parameters
    ----------
    S, Z : array_like
        The displacements of the sample points and their products with the Hessian, as rows.
        With n of them the direction is determined. More are fitted by least squares.
    rises : array_like
        f(x + s) − f(x) for each displacement s.
    previous : array_like, optional
        An earlier estimate, less the step taken since. The default is zero.
    """
    Z, rises = _checked(Z, rises)
    S = real_array("S", S)
    start = np.zeros(Z.shape[1]) if previous is None else finite_vector("previous", previous)
    if S.shape != Z.shape or start.size != Z.shape[1]:
        raise ValueError(f"S must have the shape of Z, {Z.shape}, and previous that of one row.")
    return start + np.linalg.lstsq(Z, newton_conditions(S, Z, rises) - Z @ start)[0]


def bend(p: Vector, g: Vector, cosine: float) -> Vector:
    """Return the p − βg whose angle with −g has the given cosine."""
    downhill = -g / norm(g)
    across = p - (p @ downhill) * downhill
    if norm(across) <= 1e-12 * norm(p):  # no β gives that angle, so keep the length and turn round
        return norm(p) * downhill if p.any() else -g
    return across + norm(across) * cosine / math.sqrt(1 - cosine**2) * downhill


class InverseRecovery:
    """An estimate H of the inverse Hessian, corrected by function values and products.

    ``H @ v`` multiplies it by a vector or a matrix.

    Parameters
    ----------
    n : int
        The number of variables.
    scale : float
        H starts as this multiple of the identity.
    memory : int, optional
        Keep only this many corrections, as vectors. The default adds them all into a matrix.
    """

    def __init__(self, n: int, scale: float = 1.0, memory: int | None = None) -> None:
        self.n, self._scale = count("n", n), number("scale", scale, ends="[)")
        self._sum = np.zeros((self.n, self.n)) if memory is None else None
        self._memory = math.inf if memory is None else count("memory", memory)
        self._corrections: deque[tuple[Matrix, Matrix]] = deque()

    def __matmul__(self, v: Vector) -> Vector:
        product = self._scale * v if self._sum is None else self._scale * v + self._sum @ v
        for U, Z in self._corrections:
            product += U.T @ (Z @ v) + Z.T @ (U @ v)
        return product

    def update(self, g: ArrayLike, Z: ArrayLike, rises: ArrayLike) -> None:
        """Make the least change in Frobenius norm after which (g + z/2)ᵀHz = f(x + s) − f(x).

        `g` is the gradient at x. The other arguments are as in `recover_direction`.
        """
        g, (Z, rises) = finite_vector("g", g), _checked(Z, rises)
        if not g.size == Z.shape[1] == self.n:
            raise ValueError(f"g and the rows of Z must have length {self.n}.")
        if len(self._corrections) == self._memory:
            self._corrections.popleft()
        U = g + Z / 2
        misses = rises - np.einsum("ij,ji->i", U, self @ Z.T)
        # The change is a sum of λ(uzᵀ + zuᵀ), so its equations need only inner products.
        mixed = U @ Z.T
        gram = (U @ U.T) * (Z @ Z.T) + mixed * mixed.T
        if not (np.isfinite(gram).all() and np.isfinite(misses).all()):
            return
        U *= np.linalg.lstsq(gram, misses)[0][:, None]
        if self._sum is None:
            self._corrections.append((U, Z))
        else:
            self._sum += U.T @ Z + Z.T @ U


def _checked(Z: ArrayLike, rises: ArrayLike) -> tuple[Matrix, Vector]:
    Z, rises = real_array("Z", Z), finite_vector("rises", rises)
    if Z.ndim != 2 or len(Z) != rises.size or not np.isfinite(Z).all():
        raise ValueError(f"Z must hold {rises.size} finite rows, one for each of the rises.")
    return Z, rises
