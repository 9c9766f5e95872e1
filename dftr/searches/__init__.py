"""Searches along a line."""

from dftr.searches.conditions import backtracking, goldstein, strong_wolfe, wolfe
from dftr.searches.cubic import cubic_backtracking
from dftr.searches.golden import golden_section
from dftr.searches.segment import golden_parabola
from dftr.searches.stationary import exact

__all__ = [
    "backtracking",
    "cubic_backtracking",
    "exact",
    "golden_parabola",
    "golden_section",
    "goldstein",
    "strong_wolfe",
    "wolfe",
]
