"""Two direct searches, nonlinear conjugate gradients, and SR1 with a line search."""

from collections.abc import Callable

import numpy as np

from dftr._checks import number, require_dense
from dftr._core.result import Outcome
from dftr._core.run import Run
from dftr._methods.line_searches import choose_search, line_search_method
from dftr._solvers import direct, directions
from dftr._solvers.line_search import Search
from dftr._solvers.line_search import line_search as line_search_loop
from dftr.models.updates import sr1_inverse


def simplex(run: Run, *, size: float | None = None, shrink: float = 0.5) -> Outcome:
    """Search with a regular simplex whose edges start at `size`."""
    require_dense(run.n)
    return direct.simplex_search(run, _first_size(run, size), number("shrink", shrink, 0, 1))


def pattern_search(
    run: Run,
    *,
    size: float | None = None,
    shrink: float = 0.5,
    expand: float = 2.0,
    decrease: float | None = None,
    power: float = 2.0,
) -> Outcome:
    """Search along the axes with steps that start at `size`."""
    return direct.pattern_search(
        run,
        _first_size(run, size),
        number("shrink", shrink, 0, 1),
        number("expand", expand, 1, ends="[)"),
        None if decrease is None else number("decrease", decrease, ends="[)"),
        number("power", power, 1),
    )


def fletcher_reeves(
    run: Run,
    *,
    restart: bool = True,
    line_search: str | Search = "strong-wolfe",
    c1: float | None = None,
    c2: float | None = None,
) -> Outcome:
    """Search along conjugate directions. Strong Wolfe steps with c₂ < ½ keep them downhill."""
    if not isinstance(restart, bool | np.bool_):
        raise TypeError(f"restart must be True or False, not {restart!r}.")
    search = choose_search(line_search, c1, c2, c2=0.1)
    return line_search_loop(run, directions.FletcherReeves(restart), search)


def _first_size(run: Run, size: float | None) -> float:
    largest = float(np.abs(run.x0).max())
    if size is None:
        return max(1.0, largest) / 2
    if largest + number("size", size) == largest:
        raise ValueError(f"size = {size:g} is lost in the rounding of x0, which holds {largest:g}.")
    return float(size)


METHODS: dict[str, Callable[..., Outcome]] = {
    "simplex": simplex,
    "pattern-search": pattern_search,
    "fletcher-reeves": fletcher_reeves,
    "sr1": line_search_method(lambda: directions.QuasiNewton(sr1_inverse), "strong-wolfe"),
}
