"""The exact trust-region step for a matrix in compact form."""

import numpy as np

from dftr._linalg import norm
from dftr._types import Vector
from dftr.models.quadratic import Quadratic
from dftr.steps.boundary import clipped
from dftr.steps.paths import cauchy
from dftr.steps.secular import exact


def compact_exact(model: Quadratic, radius: float) -> Vector:
    """Return the model's global minimizer in the trust region, for a `Compact` B with γ > 0.

    B is γI outside the span of its few rows W. So the step lies in that span plus one direction,
    the rest of g, and there the problem is small and diagonal. So is the hard case: an
    eigenvalue that is not positive cannot be γ.
    """
    B, g = model.B, model.g
    values, P = B.spectrum
    along = P @ (B.W @ g)
    rest = g - (along @ P) @ B.W
    length = norm(rest)
    small = Quadratic._unchecked(np.append(along, length), np.diag(np.append(values, B.gamma)))
    z = exact(small, radius)
    p = (z[:-1] @ P) @ B.W + (z[-1] / length if length else 0.0) * rest
    # Rows of W that nearly depend on each other cost digits, but never the Cauchy decrease.
    return min(cauchy(model, radius), clipped(p, radius), key=model)
