"""The regularized dogleg: the trust-region loop with a proposal that tries three points."""

from collections.abc import Callable

from dftr._checks import count, number, one_of, require_dense
from dftr._core.result import Outcome
from dftr._core.run import Run
from dftr._solvers.mixed import MixedStrategy
from dftr._solvers.taylor import NewtonModel
from dftr._solvers.trust_region import trust_region
from dftr.derivatives.point import Point
from dftr.steps.regularized import SHIFT_RULES


def regularized_dogleg(
    run: Run,
    *,
    radius_rule: str = "ratio",
    shift_rule: str | None = None,
    min_shift: float = 1e-8,
    refinements: int | None = None,
    initial_trust_radius: float = 1.0,
    eta: float = 0.15,
) -> Outcome:
    """Guess λ, factor B + λI, and move to the lowest of three points."""
    search = one_of("radius_rule", radius_rule, ["ratio", "line-search"]) == "line-search"
    if shift_rule is None:
        shift_rule = "small" if search else "mean"
    strategy = MixedStrategy(
        one_of("shift_rule", shift_rule, SHIFT_RULES),
        number("min_shift", min_shift, ends="[)"),
        int(search) if refinements is None else count("refinements", refinements, 0),
        search,
    )
    radius = number("initial_trust_radius", initial_trust_radius)
    eta = number("eta", eta, 0, 0.25, "[)")
    require_dense(run.n)
    model = NewtonModel(Point.first(run))
    return trust_region(run, model, strategy.propose, strategy.next_radius, radius, eta)


METHODS: dict[str, Callable[..., Outcome]] = {"regularized-dogleg": regularized_dogleg}
