"""The trust-region method on interpolation models."""

from collections.abc import Callable

import numpy as np

from dftr._checks import count, number, require_memory
from dftr._core.result import Outcome
from dftr._core.run import Run
from dftr._solvers.interpolation import InterpolationModel
from dftr._solvers.trust_region import trust_region
from dftr.derivatives.point import Point


def interpolation(
    run: Run, *, initial_trust_radius: float | None = None, sample_size: int | None = None
) -> Outcome:
    """Minimize with models that interpolate f on a set of at most `sample_size` points."""
    n, full = run.n, (run.n + 1) * (run.n + 2) // 2
    if initial_trust_radius is None:
        initial_trust_radius = 0.5 * max(1.0, float(np.abs(run.x0).max()))
    if sample_size is None:
        # More points save evaluations, but an iteration's work grows as their cube.
        sample_size = min(full, max(2 * n + 1, 200))
    radius = number("initial_trust_radius", initial_trust_radius)
    size = count("sample_size", sample_size, n + 1)
    if size > full:
        raise ValueError(f"sample_size must be at most (n + 1)(n + 2)/2 = {full}, not {size}.")
    require_memory(
        6 * (size + n) ** 2,
        f"Interpolation on {size:,} points in {n:,} variables",
        "Use a smaller sample_size, or the default method 'dftr'.",
    )
    model = InterpolationModel(Point.first(run), radius, size)
    return trust_region(run, model, model.propose, model.next_radius, radius, eta=0.0)


METHODS: dict[str, Callable[..., Outcome]] = {"interpolation": interpolation}
