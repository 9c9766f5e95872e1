"""Steps: pure functions from a model to a move."""

from dftr.steps.modified import add_identity, modified_cholesky, modify_eigenvalues
from dftr.steps.paths import cauchy, dogleg, double_dogleg
from dftr.steps.secular import exact
from dftr.steps.steihaug import steihaug_cg

__all__ = [
    "add_identity",
    "cauchy",
    "dogleg",
    "double_dogleg",
    "exact",
    "modified_cholesky",
    "modify_eigenvalues",
    "steihaug_cg",
]
