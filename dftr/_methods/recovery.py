"""Methods that spend Hessian-vector products: inexact Newton and the recoveries of Song (2022)."""

from collections.abc import Callable
from typing import Any

from dftr._checks import count, number, one_of, require_dense, require_memory
from dftr._core.result import Outcome
from dftr._core.run import Run
from dftr._methods.line_searches import choose_search
from dftr._solvers.line_search import Direction, Search
from dftr._solvers.line_search import line_search as line_search_loop
from dftr._solvers.recovered_direction import (
    RecoveredDirection,
    RecoveredInverse,
    SubspaceDirection,
)
from dftr._solvers.recovered_hessian import RecoveredHessian, Sampler, truncated_newton
from dftr.models.hessian_recovery import unknown_entries

RADII = (1e-4, 1e-2)
COSINE = 0.95
MAX_CONDITION = 1e8


def newton_cg(run: Run, *, forcing: float = 0.5, line_search: str | Search = "cubic") -> Outcome:
    """Solve Newton's equations by CG, to a relative residual of min(forcing, √‖g‖)."""
    forcing = number("forcing", forcing, 0, 1)
    return _descend(run, lambda at: truncated_newton(at.product, at.gradient, forcing), line_search)


def hessian_recovery(
    run: Run,
    *,
    points: int | None = None,
    norm: str = "frobenius",
    central: bool = False,
    forcing: float = 0.5,
    radii: tuple[float, float] = RADII,
    line_search: str | Search = "cubic",
) -> Outcome:
    """Run Newton-CG on a Hessian recovered from function values and one product."""
    n = run.n
    unknowns = (
        n * (n + 1) // 2 if run.sparsity is None else unknown_entries(n, run.sparsity)[0].size
    )
    enough = unknowns - n
    points = enough if points is None else min(count("points", points, 0), enough)
    l1 = one_of("norm", norm, ("frobenius", "l1")) == "l1"
    require_memory(
        (20 if l1 else 3) * (points + n) * unknowns,
        f"Recovering {unknowns:,} Hessian entries from {points:,} points",
        "Pass sparsity or fewer points, or use 'newton-cg'.",
    )
    if central not in (True, False):
        raise TypeError(f"central must be True or False, not {central!r}.")
    forcing = number("forcing", forcing, 0, 1)
    direction = RecoveredHessian(_sampler(radii), points, points == enough, l1, central, forcing)
    return _descend(run, direction, line_search)


def newton_recovery(
    run: Run,
    *,
    safeguard: str = "descent",
    cosine: float = COSINE,
    max_condition: float = MAX_CONDITION,
    gmres: int | None = None,
    subspace: int | None = None,
    radii: tuple[float, float] = RADII,
    line_search: str | Search = "cubic",
) -> Outcome:
    """Recover the Newton direction itself, at one new product per iteration."""
    direction = RecoveredDirection(
        _sampler(radii),
        one_of("safeguard", safeguard, ("descent", "angle", "shift")),
        number("cosine", cosine, 0, 1),
        number("max_condition", max_condition, 1, ends="[]"),
        None if gmres is None else count("gmres", gmres),
    )
    if subspace is not None:
        if direction != RecoveredDirection(Sampler(*RADII), "descent", COSINE, MAX_CONDITION, None):
            raise ValueError("subspace draws no sample points, and goes only with line_search.")
        return _descend(run, SubspaceDirection(count("subspace", subspace)), line_search)
    if gmres is not None and safeguard == "shift":
        raise ValueError("safeguard='shift' factors its systems, so it does not go with gmres.")
    require_memory(
        5 * run.n**2, f"A sample of n = {run.n:,} points", "Pass subspace=10, or use 'newton-cg'."
    )
    return _descend(run, direction, line_search)


def inverse_recovery(
    run: Run,
    *,
    points: int = 10,
    memory: int | None = None,
    cosine: float = COSINE,
    radii: tuple[float, float] = RADII,
    line_search: str | Search = "cubic",
) -> Outcome:
    """Correct an estimate of the inverse Hessian at min(points, n) new points per iteration."""
    points = min(count("points", points), run.n)
    if memory is None:
        require_dense(run.n)
    else:
        memory = count("memory", memory)
        floats = 2 * (memory + 2) * points * run.n
        require_memory(floats, f"Keeping {memory:,} corrections", "Lower memory or points.")
    direction = RecoveredInverse(_sampler(radii), points, memory, number("cosine", cosine, 0, 1))
    return _descend(run, direction, line_search)


def _sampler(radii: Any) -> Sampler:
    try:
        least, most = radii
    except (TypeError, ValueError):
        raise TypeError(f"radii must be a pair (least, most), not {radii!r}.") from None
    least = number("radii[0]", least)
    return Sampler(least, number("radii[1]", most, least, ends="[)"))


def _descend(run: Run, direction: Direction, search: str | Search) -> Outcome:
    return line_search_loop(run, direction, choose_search(search, None, None))


METHODS: dict[str, Callable[..., Outcome]] = {
    "newton-cg": newton_cg,
    "hessian-recovery": hessian_recovery,
    "newton-recovery": newton_recovery,
    "inverse-recovery": inverse_recovery,
}
