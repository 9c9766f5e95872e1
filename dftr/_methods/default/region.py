"""The trust region of the interpolation phase: an ellipsoid that turns with the model."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from dftr._linalg import norm
from dftr._types import Matrix, Vector
from dftr.models.quadratic import Quadratic

POOR, GOOD = 0.1, 0.7  # The ratios at which the radius shrinks and grows. Powell (2006).
CONTRACTION = 0.6  # Mild, since the failed step's own value mends the model. Tuned.
RESHAPING = 0.2  # The power of B by which the region changes shape in one step. Tuned.
SLOPE_WEIGHT = 0.3  # The share of the slope that counts as curvature in that shape. Tuned.


class Region(NamedTuple):
    """The points x + radius·axes·z with ‖z‖ ≤ 1."""

    axes: Matrix
    inverse: Matrix
    radius: float

    def resized(self, ratio: float, length: float) -> "Region":
        """Return the region after a step with this ratio and this ‖z‖."""
        factor = CONTRACTION if ratio <= POOR else max(1, 2 * length) if ratio > GOOD else 1
        return self._replace(radius=factor * self.radius)

    def reshaped(self, model: Quadratic) -> tuple["Region", Matrix]:
        """Stretch the region towards the model's contours at the same volume. Return B there."""
        curvatures, vectors = dsyev(model.B)[:2]
        logs = np.log(positive(curvatures, model))
        stretch = np.exp(-RESHAPING * (logs - logs.sum() / logs.size))
        axes, inverse = self.axes @ (vectors * stretch), (vectors / stretch).T @ self.inverse
        return self._replace(axes=axes, inverse=inverse), np.diag(curvatures * stretch**2)


def positive(curvatures: Vector, model: Quadratic) -> Vector:
    """Return the sizes of B's eigenvalues, raised so that flat directions stay finite."""
    return np.abs(curvatures) + SLOPE_WEIGHT * norm(model.g)
