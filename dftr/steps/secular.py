"""The exact trust-region step, by Newton's method on the secular equation."""

import numpy as np

from dftr._checks import number
from dftr._linalg import cholesky_solve, norm, transposed_solve
from dftr._types import EPS, Matrix, Vector
from dftr.models.quadratic import Quadratic
from dftr.steps.boundary import check_subproblem, clipped, crossings
from dftr.steps.paths import cauchy

MAX_PASSES = 50


def exact(model: Quadratic, radius: float, rtol: float = 1e-10) -> Vector:
    """Return the model's global minimizer in the trust region, the hard case included.

    Each pass factors B + λI and takes a Newton step on 1/‖p(λ)‖ = 1/radius. The passes start
    left of the root, from where λ rises to it without overshooting.

    Parameters
    ----------
    model : Quadratic
        The model, with a dense B.
    radius : float
        The trust radius.
    rtol : float
        The relative error in ‖p‖ at which to stop.
    """
    check_subproblem(model, radius)
    number("rtol", rtol, 0, 1, "[)")
    if model.newton is not None and norm(model.newton) <= radius:
        return model.newton.copy()
    shift, factor = _left_of_root(model, radius)
    length = np.inf
    for _ in range(MAX_PASSES):
        p = -cholesky_solve(factor, model.g)
        longer, length = length, norm(p)
        if not (1 + rtol) * radius < length < longer:  # there, or rounding has stopped progress
            break
        q = transposed_solve(factor, p / length)
        previous, shift = shift, shift + (length - radius) / radius / norm(q) / norm(q)
        raised = model.factor(shift) if previous < shift < np.inf else None
        if raised is None:
            break
        factor = raised
    candidates = [clipped(p, radius), cauchy(model, radius)]
    if abs(length - radius) > rtol * radius and model.lowest[0] < 0:
        # The hard case: no λ reaches the boundary, so the lowest eigenvector makes up the length.
        z = model.lowest[1]
        candidates += [clipped(p + tau * z, radius) for tau in crossings(p, z, radius)]
    return min((c for c in candidates if norm(c) < np.inf), key=model, default=np.zeros(p.size))


def _left_of_root(model: Quadratic, radius: float) -> tuple[float, Matrix]:
    """Return a lower bound on λ at which B + λI has a Cholesky factor, and that factor."""
    if model.newton is not None and model.cholesky is not None:
        return 0.0, model.cholesky
    lowest, z = model.lowest
    size = float(np.abs(model.B).sum(axis=0).max())
    shift = max(0.0, abs(float(z @ model.g)) / radius - lowest, norm(model.g) / radius - size)
    margin = max(4 * EPS * size, 1e-300)
    while (factor := model.factor(shift + margin)) is None:
        margin *= 10
    return shift + margin, factor
