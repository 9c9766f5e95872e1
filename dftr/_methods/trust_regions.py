"""The named trust-region methods, each a model, a step and a radius rule."""

import math
from collections.abc import Callable
from functools import partial

from dftr._checks import number, require_dense
from dftr._core.result import Outcome
from dftr._core.run import Run
from dftr._solvers.taylor import NewtonModel, ProductModel, SecantModel
from dftr._solvers.trust_region import (
    Model,
    Propose,
    RadiusRule,
    classical_radius,
    sr1_radius,
    trust_region,
    trying,
)
from dftr.derivatives.point import Point
from dftr.models.updates import sr1
from dftr.steps.paths import cauchy, dogleg, double_dogleg
from dftr.steps.secular import exact
from dftr.steps.steihaug import steihaug_cg


def trust_region_method(
    model: Callable[[Point], Model],
    propose: Propose,
    next_radius: RadiusRule = classical_radius,
    default_eta: float = 0.15,
    dense: bool = True,
) -> Callable[..., Outcome]:
    """Combine parts into a method that takes the trust-region options."""

    def method(
        run: Run,
        *,
        initial_trust_radius: float = 1.0,
        max_trust_radius: float = math.inf,
        eta: float = default_eta,
    ) -> Outcome:
        radius = number("initial_trust_radius", initial_trust_radius)
        largest = number("max_trust_radius", max_trust_radius, radius, ends="[]")
        # A step that is refused must also shrink the region, or it would be tried for ever.
        eta = number("eta", eta, 0, 0.1 if next_radius is sr1_radius else 0.25, "[)")
        if dense:
            require_dense(run.n)
        return trust_region(
            run, model(Point.first(run)), propose, next_radius, radius, eta, largest
        )

    return method


_sr1 = partial(SecantModel, update=sr1)

METHODS = {
    "sr1-cg": trust_region_method(_sr1, trying(steihaug_cg), sr1_radius, 1e-4),
    "sr1-exact": trust_region_method(_sr1, trying(exact), sr1_radius, 1e-4),
    "cauchy": trust_region_method(ProductModel, trying(cauchy), dense=False),
    "dogleg": trust_region_method(NewtonModel, trying(dogleg)),
    "double-dogleg": trust_region_method(NewtonModel, trying(double_dogleg)),
    "trust-exact": trust_region_method(NewtonModel, trying(exact)),
    "trust-cg": trust_region_method(ProductModel, trying(steihaug_cg), dense=False),
}
