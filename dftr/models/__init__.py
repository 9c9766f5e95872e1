"""Quadratic models, and what stands in for the Hessian in them."""

from dftr.models.direction_recovery import InverseRecovery, recover_direction
from dftr.models.hessian_recovery import HessianRecovery
from dftr.models.interpolation import interpolate, poisedness
from dftr.models.quadratic import Quadratic
from dftr.models.updates import bfgs, bfgs_inverse, dfp, dfp_inverse, sr1, sr1_inverse

__all__ = [
    "HessianRecovery",
    "InverseRecovery",
    "Quadratic",
    "bfgs",
    "bfgs_inverse",
    "dfp",
    "dfp_inverse",
    "interpolate",
    "poisedness",
    "recover_direction",
    "sr1",
    "sr1_inverse",
]
