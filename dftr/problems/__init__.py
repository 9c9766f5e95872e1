"""Test problems."""

from dftr.problems._cutest import cutest, cutest_set
from dftr.problems.problem import Problem

__all__ = ["Problem", "cutest", "cutest_set"]
