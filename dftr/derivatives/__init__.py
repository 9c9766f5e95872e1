"""Estimates of derivatives."""

from dftr.derivatives.differences import (
    derivative,
    gradient,
    hessian,
    hessian_from_gradient,
    hessian_product,
    second_differences,
)
from dftr.derivatives.grouped import ColumnGroups
from dftr.derivatives.noise import noise_level
from dftr.derivatives.secant import secant_hessian

__all__ = [
    "ColumnGroups",
    "derivative",
    "gradient",
    "hessian",
    "hessian_from_gradient",
    "hessian_product",
    "noise_level",
    "secant_hessian",
    "second_differences",
]
