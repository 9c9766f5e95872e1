"""Quadratic models, and what stands in for the Hessian in them."""

from dftr.models.interpolation import interpolate, poisedness
from dftr.models.quadratic import Quadratic
from dftr.models.updates import bfgs, bfgs_inverse, dfp, dfp_inverse, sr1, sr1_inverse

__all__ = [
    "Quadratic",
    "bfgs",
    "bfgs_inverse",
    "dfp",
    "dfp_inverse",
    "interpolate",
    "poisedness",
    "sr1",
    "sr1_inverse",
]
