"""The SR1 trust-region methods with limited memory."""

import math
from collections.abc import Callable
from functools import partial

from dftr._checks import count, require_memory
from dftr._core.result import Outcome
from dftr._core.run import Run
from dftr._methods.trust_regions import trust_region_method
from dftr._solvers.limited_sr1 import LimitedSR1Model
from dftr._solvers.trust_region import Step, sr1_radius, trying
from dftr.steps.compact import compact_exact
from dftr.steps.steihaug import steihaug_cg


def limited_sr1_method(step: Step) -> Callable[..., Outcome]:
    """Combine the model with a step, into a method with the options of SR1 and `memory`."""

    def method(
        run: Run,
        *,
        memory: int = 10,
        initial_trust_radius: float = 1.0,
        max_trust_radius: float = math.inf,
        eta: float = 1e-4,
    ) -> Outcome:
        memory = count("memory", memory)
        floats = memory * (4 * run.n + 20 * memory)
        require_memory(floats, f"Keeping {memory:,} pairs with n = {run.n:,}", "Lower memory.")
        model = partial(LimitedSR1Model, memory=memory)
        return trust_region_method(model, trying(step), sr1_radius, dense=False)(
            run,
            initial_trust_radius=initial_trust_radius,
            max_trust_radius=max_trust_radius,
            eta=eta,
        )

    return method


METHODS = {
    # A product with this B costs no evaluation, so the residual may as well be small.
    "lsr1-cg": limited_sr1_method(partial(steihaug_cg, rtol=0.01)),
    "lsr1-exact": limited_sr1_method(compact_exact),
}
