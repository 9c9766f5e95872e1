"""Models that take the values of f on a set of sample points."""

import numpy as np
from numpy.typing import ArrayLike

from dftr._checks import finite_vector, real_array
from dftr._types import EPS, Matrix, Vector
from dftr.models.quadratic import Quadratic


def interpolate(points: ArrayLike, values: ArrayLike, prior: ArrayLike | None = None) -> Quadratic:
    """Return the model that interpolates, with its B nearest to `prior` in the Frobenius norm.

    With n + 1 points the model is linear, and with (n + 1)(n + 2)/2 it is the one quadratic
    through them. In between it is the minimum Frobenius norm model or, given the previous B as
    `prior`, the least Frobenius norm update.

    Parameters
    ----------
    points : array_like
        One point per row. The first is the centre.
    values : array_like
        The value of f at each point.
    prior : array_like, optional
        A symmetric n-by-n matrix. The default is zero.

    Returns
    -------
    Quadratic
        The model m, such that ``values[0] + m(points[i] - points[0])`` is ``values[i]``.

    Examples
    --------
    >>> model = interpolate([[0.0], [1.0], [-1.0]], [5.0, 9.0, 3.0])
    >>> model.g.round(9), model.B.round(9)
    (array([3.]), array([[2.]]))
    """
    offsets, values = _offsets(points), finite_vector("values", values)
    if values.size != len(offsets) + 1:
        raise ValueError(f"There are {len(offsets) + 1} points, but {values.size} values.")
    if prior is not None:
        prior, n = real_array("prior", prior), offsets.shape[1]
        if prior.shape != (n, n) or not np.isfinite(prior).all():
            raise ValueError(f"prior must be a finite matrix of shape ({n}, {n}).")
        prior = (prior + prior.T) / 2
    system = _poised(offsets)
    if system is None:
        raise ValueError("The points are not poised: their values do not determine a model.")
    return system.fit(values[1:] - values[0], prior)


def poisedness(points: ArrayLike) -> float:
    """Return how much `interpolate` can magnify an error in the values. Small is good.

    The points are moved and scaled into the unit ball round the first. The measure is the norm
    of the map from their values, less the first, to g and the upper triangle of B. For a linear
    or a full quadratic model, that is the norm of the inverse of the interpolation matrix. It is
    infinite if the points are not poised to working precision.

    Parameters
    ----------
    points : array_like
        One point per row. The first is the centre.
    """
    offsets = _offsets(points)
    system = _poised(offsets / (np.linalg.norm(offsets, axis=1).max() or 1.0))
    if system is None:
        return np.inf
    upper = np.triu_indices(offsets.shape[1])
    basis = (system.fit(unit) for unit in np.eye(len(offsets)))
    return float(np.linalg.norm([np.append(ell.g, ell.B[upper]) for ell in basis], 2))


class Conditions:
    """The conditions for a least-norm B on the points centre + offsets, as a linear system.

    Each condition is divided by its offset's squared length. That keeps the system well scaled
    when some points are far nearer to the centre than others.
    """

    def __init__(self, offsets: Matrix) -> None:
        m, n = offsets.shape
        self.lengths = np.sqrt((offsets * offsets).sum(axis=1))
        self.units, self.nearest = offsets / self.lengths[:, None], self.lengths.min()
        linear = self.units * (self.nearest / self.lengths[:, None])
        self.cosines, self.matrix = self.units @ self.units.T, np.zeros((m + n, m + n))
        self.matrix[:m, :m] = 0.5 * self.cosines**2
        self.matrix[:m, m:], self.matrix[m:, :m] = linear, linear.T

    def misfits(self, changes: Vector, prior: Matrix | None = None) -> Vector:
        """Return the right-hand sides of the conditions: what the `prior` leaves of the changes."""
        misfits = changes / self.lengths**2
        if prior is not None:
            misfits -= 0.5 * ((self.units @ prior) * self.units).sum(axis=1)
        return misfits

    def model(self, solution: Vector, prior: Matrix | None = None) -> Quadratic:
        """Return the model that belongs to a solution of the system."""
        m, units = len(self.units), self.units
        B = (units.T * solution[:m]) @ units
        B = (B + B.T) / 2
        return Quadratic._unchecked(self.nearest * solution[m:], B if prior is None else prior + B)


class SampleSystem(Conditions):
    """Those conditions, inverted once."""

    def __init__(self, offsets: Matrix) -> None:
        super().__init__(offsets)
        self.inverse = np.linalg.inv(self.matrix)

    def solve(self, changes: Vector, prior: Matrix | None = None) -> Vector:
        """Return the multiplier of each condition, followed by the gradient over `nearest`."""
        return self.inverse[:, : len(changes)] @ self.misfits(changes, prior)

    def fit(self, changes: Vector, prior: Matrix | None = None) -> Quadratic:
        """Return the model with m(offsets[i]) = changes[i] whose B is nearest to `prior`."""
        return self.model(self.solve(changes, prior), prior)

    def exchange(self, p: Vector) -> tuple[Vector, float]:
        """Return the factors on the determinant if p replaces each offset, and if it is added.

        The second lies between 0, when the set already fixes the value at p, and 1 or more.
        """
        m, quartic = len(self.units), 0.5 * (p @ p) ** 2
        column = np.append(0.5 * (self.units @ p) ** 2, self.nearest * p)
        solution = self.inverse @ column
        novelty = max(quartic - column @ solution, 0.0)
        factors = (self.inverse.diagonal()[:m] * novelty + solution[:m] ** 2) / self.lengths**4
        return factors, novelty / quartic


def _offsets(points: ArrayLike) -> Matrix:
    array = real_array("points", points)
    if array.ndim != 2 or not array.size or not np.isfinite(array).all():
        raise ValueError("points must be a finite matrix with one point in each row.")
    count, n = array.shape
    full = (n + 1) * (n + 2) // 2
    if not n + 1 <= count <= full:
        raise ValueError(f"A model in {n} variables takes {n + 1} to {full} points, not {count}.")
    return array[1:] - array[0]


def _poised(offsets: Matrix) -> SampleSystem | None:
    """Return the system, or None if it is singular to working precision."""
    if not offsets.any(axis=1).all():
        return None
    try:
        system = SampleSystem(offsets)
    except np.linalg.LinAlgError:
        return None
    return system if np.linalg.cond(system.matrix) < 0.1 / EPS else None
