"""Searches along a line."""

from dftr.searches.conditions import backtracking, goldstein, strong_wolfe, wolfe

__all__ = ["backtracking", "goldstein", "strong_wolfe", "wolfe"]
