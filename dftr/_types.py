"""Type aliases shared by every layer."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Function: TypeAlias = Callable[[Vector], float]

EPS = float(np.finfo(float).eps)
