"""Steps from a model, and the linear algebra behind them. None evaluates f."""

from dftr.steps.conjugate import linear_cg
from dftr.steps.modified import add_identity, modified_cholesky, modify_eigenvalues
from dftr.steps.paths import cauchy, dogleg, double_dogleg
from dftr.steps.qp import QPSolution, equality_qp
from dftr.steps.regularized import Regularized, guess_shift
from dftr.steps.secular import exact
from dftr.steps.shifted import ShiftedSystems
from dftr.steps.steihaug import steihaug_cg

__all__ = [
    "QPSolution",
    "Regularized",
    "ShiftedSystems",
    "add_identity",
    "cauchy",
    "dogleg",
    "double_dogleg",
    "equality_qp",
    "exact",
    "guess_shift",
    "linear_cg",
    "modified_cholesky",
    "modify_eigenvalues",
    "steihaug_cg",
]
