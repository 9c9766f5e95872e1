"""The table from a method's name to its parts.

A method is a function of a `Run`. Its keyword-only parameters are its own options.
"""

from collections.abc import Callable

from dftr._core.result import Outcome
from dftr._methods import (
    classical,
    interpolation,
    limited,
    line_searches,
    recovery,
    regularized,
    trust_regions,
)
from dftr._solvers.default.method import default_method

TABLE: dict[str, Callable[..., Outcome]] = {
    "dftr": default_method,
    **trust_regions.METHODS,
    **limited.METHODS,
    **regularized.METHODS,
    **interpolation.METHODS,
    **line_searches.METHODS,
    **recovery.METHODS,
    **classical.METHODS,
}
TAKE_BOUNDS = {"dftr"}
