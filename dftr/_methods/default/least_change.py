"""The quadratic model of the interpolation phase: the most plausible change that fits the values.

Powell's (2004) update makes the change in B least in the Frobenius norm. Here two kinds of change
are cheaper than others, because they are common: a multiple of B itself, and a change in the
curvature along one variable. A cubic term takes up what no quadratic can fit, so distant points
disturb the model less, and there may be more points than a quadratic has coefficients.
"""

import math

import numpy as np
from scipy.linalg.lapack import dgesv

from dftr._linalg import norm
from dftr._types import Matrix, Vector
from dftr.models.interpolation import Conditions
from dftr.models.quadratic import Quadratic

RESCALING = 30.0  # The weight, per variable, of a change that is a multiple of B. Tuned.
DIAGONAL = 100.0  # The weight of a change in the curvature along one variable. Tuned.
CUBIC = 0.03  # The weight of the cubic term. Tuned.
# Lets a value be missed, by more if it is far, so the system is never singular. Tuned.
RIDGE = 1e-4


def least_change(offsets: Matrix, changes: Vector, prior: Matrix, variables: Matrix) -> Quadratic:
    """Return the model that changes by about `changes` at the `offsets`, with B near `prior`.

    The offsets are in units of the trust radius. Each row of `variables` is the unit vector along
    which one of the user's variables changes.
    """
    system, (m, n) = Conditions(offsets), offsets.shape
    units, lengths, block = system.units, system.lengths, system.matrix[:m, :m]
    shape = prior * (math.sqrt(RESCALING * n) / (norm(prior.ravel()) or 1.0))
    # The curvature that each cheap change, times the root of its weight, adds along each offset.
    cheap = np.empty((m, n + 1))
    cheap[:, 0] = np.vecdot(units @ shape, units)
    cheap[:, 1:] = math.sqrt(DIAGONAL) * (units @ variables.T) ** 2
    block *= 1 + system.cosines * (lengths[:, None] * (2 * CUBIC * lengths))
    block += cheap @ (cheap.T / 2)
    block.flat[:: m + 1] += RIDGE * lengths**2
    misfits = np.zeros(m + n)
    misfits[:m] = system.misfits(changes, prior)
    *_, solution, singular = dgesv(system.matrix.T, misfits, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError("The offsets do not determine a gradient.")
    amounts = solution[:m] @ cheap
    prior = (
        prior + amounts[0] * shape + (variables.T * (math.sqrt(DIAGONAL) * amounts[1:])) @ variables
    )
    return system.model(solution, prior)
