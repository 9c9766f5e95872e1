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

TABLE: dict[str, Callable[..., Outcome]] = {
    "dftr": trust_regions.METHODS["sr1-cg"],
    **trust_regions.METHODS,
    **limited.METHODS,
    **regularized.METHODS,
    **interpolation.METHODS,
    **line_searches.METHODS,
    **recovery.METHODS,
    **classical.METHODS,
}
TAKE_BOUNDS: set[str] = set()
