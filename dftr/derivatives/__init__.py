"""Estimates of derivatives."""

from dftr.derivatives.differences import (
    derivative,
    gradient,
    hessian,
    hessian_from_gradient,
    hessian_product,
    second_differences,
)

__all__ = [
    "derivative",
    "gradient",
    "hessian",
    "hessian_from_gradient",
    "hessian_product",
    "second_differences",
]
