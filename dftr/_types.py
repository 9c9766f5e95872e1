"""Type aliases shared by every layer."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

Vector: TypeAlias = np.ndarray
Matrix: TypeAlias = np.ndarray
Function: TypeAlias = Callable[[Vector], float]

EPS = float(np.finfo(float).eps)
