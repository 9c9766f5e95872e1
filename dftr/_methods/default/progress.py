"""How the main phase has fared lately, which decides when the iterate is checked."""

import math
from typing import NamedTuple

from dftr._methods.default.hessian_estimate import Measurement
from dftr._methods.point import Point


class Progress(NamedTuple):
    """What the main phase remembers of its steps and checks."""

    record: float  # the value at which f last fell clearly
    last_decrease: float = math.inf  # of the last accepted step
    failed_checks: int = 0  # in a row, with no clear fall of f between them
    checked: Point | None = None  # the iterate of the last check
    measurement: Measurement | None = None  # of the last check
    idle_steps: int = 0  # accepted since the record
    rejections: float = 0.0  # a count in which the older ones fade
    check_due: bool = False  # whether the iterate's gradient was left for a check to measure
    rejected: Point | None = None  # the end of the last step, if that was rejected
