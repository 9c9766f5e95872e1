"""Test problems: from the textbooks, from CUTEst and from Moré and Wild."""

from dftr.problems._cutest import cutest, cutest_set
from dftr.problems.more_wild import more_wild_set
from dftr.problems.problem import Problem
from dftr.problems.scalable import scalable_set
from dftr.problems.textbook import quartic, rosenbrock

__all__ = [
    "Problem",
    "cutest",
    "cutest_set",
    "more_wild_set",
    "quartic",
    "rosenbrock",
    "scalable_set",
]
