"""The rules that turn a published value and its recomputation into a verdict."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from numbers import Integral
from typing import Any

import numpy as np

REPRODUCED = "reproduced"
CORRECTED = "reproduced after a correction"
SENSITIVE = "sensitive to rounding"
NOT_REPRODUCED = "not reproduced"
VERDICTS = (REPRODUCED, CORRECTED, SENSITIVE, NOT_REPRODUCED)


@dataclass(frozen=True)
class Recomputed:
    """A recomputed value, with the evidence that a verdict other than "reproduced" needs.

    Attributes
    ----------
    value : float, int or str
        What comes out when the source is followed as printed.
    corrected : float, int or str, optional
        What comes out once `correction` is applied.
    correction : str
        The misprint or unstated setting, in words.
    ensemble : sequence of float
        What comes out when the last bits of the input are changed.
    note : str
        What was tried. A value that is not reproduced must have one.
    """

    value: Any
    corrected: Any = None
    correction: str = ""
    ensemble: Sequence[float] = ()
    note: str = ""


def judge(printed: str, result: Recomputed) -> tuple[str, str, str]:
    """Return the verdict, the recomputed value as it should be shown, and a remark."""
    if result.corrected is not None and not result.correction:
        raise ValueError(f"The corrected value for {printed} must name its correction.")
    remark = " ".join(filter(None, [result.correction, result.note]))
    if len(result.ensemble) and not all(agrees(printed, v) for v in result.ensemble):
        low, high, target = min(result.ensemble), max(result.ensemble), float(printed)
        spread = f"{like(printed, low)} to {like(printed, high)}"
        # Rounding explains a value only if it moves the printed digits, and far enough.
        if like(printed, low) != like(printed, high):
            if max(low - target, target - high) > 5 * (high - low):
                return NOT_REPRODUCED, spread, f"Far outside the ensemble. {remark}".strip()
            return SENSITIVE, spread, f"{_place(printed, result.ensemble)} {remark}".strip()
    if agrees(printed, result.value):
        return REPRODUCED, like(printed, result.value), result.note
    if result.corrected is not None and agrees(printed, result.corrected):
        shown = f"{like(printed, result.value)} → {like(printed, result.corrected)}"
        return CORRECTED, shown, remark
    if not result.note:
        raise ValueError(f"{result.value} does not reproduce {printed}: say what was tried.")
    return NOT_REPRODUCED, like(printed, result.value), remark


def agrees(printed: str, value: Any) -> bool:
    """Whether `value` agrees with the printed digits.

    One unit in the last place is allowed, because some tables truncate. That would be too lax
    for a single digit, which must be the value rounded or truncated, and for a whole number,
    which must be the value rounded.
    """
    digits = _digits(printed)
    if digits is None or isinstance(value, str):
        return printed == value
    if not math.isfinite(value):
        return False
    unit = Decimal(1).scaleb(int(digits.as_tuple().exponent))
    error = Decimal(repr(float(value))) - digits
    if printed.lstrip("+-").isdigit():
        return abs(error) < unit / 2
    if len(digits.as_tuple().digits) == 1:
        return abs(error) <= unit / 2 or 0 < (-error if digits.is_signed() else error) < unit
    return abs(error) <= unit


def like(printed: str, value: Any) -> str:
    """Format `value` with the digits of `printed`."""
    digits = _digits(printed)
    if isinstance(value, str | Integral):
        return str(value)
    if digits is None:
        return f"{value:.4g}"
    if "e" in printed.lower():
        places = max(len(digits.as_tuple().digits) - 1, 1)
        return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:.{places}e}")
    if abs(value) >= 1e9 * max(1, abs(float(digits))):
        return f"{value:.3e}"
    if "." not in printed:
        return np.format_float_positional(round(float(value), 2) + 0.0, trim="-")
    return f"{value:z.{-int(digits.as_tuple().exponent)}f}"


def last_bit_changes(x: Any, count: int, seed: int = 0) -> list[np.ndarray]:
    """Return `count` copies of x, each entry moved by up to four units in its last place.

    An entry smaller than 1 moves as 1 would, since a change to the last bit of 0 is lost at once.

    Parameters
    ----------
    x : array_like
        The input to change, usually a start.
    count : int
        The number of copies.
    seed : int
        Selects the changes.
    """
    x = np.asarray(x, dtype=float)
    units = np.random.default_rng(seed).integers(-4, 5, (count, *x.shape))
    return list(x + units * np.spacing(np.maximum(np.abs(x), 1.0)))


def _place(printed: str, ensemble: Sequence[float]) -> str:
    """Say where the published value lies in the ensemble's range, as the table shows that range."""
    low, high = (Decimal(like(printed, end(ensemble))) for end in (min, max))
    target = Decimal(printed)
    place = "below" if target < low else "above" if target > high else "inside"
    far = max(low - target, target - high) > high - low
    caveat = ", by more than its width, so rounding may not be the only cause" if far else ""
    return f"The published value is {place} the range of {len(ensemble)} runs{caveat}."


def _digits(printed: str) -> Decimal | None:
    try:
        digits = Decimal(printed)
    except InvalidOperation:
        return None
    return digits if digits.is_finite() else None
