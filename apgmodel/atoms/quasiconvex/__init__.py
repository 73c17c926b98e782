"""The functions of quasiconvex programs. They have no kernels: bisection uses their level sets."""

from .ratios import (
    ConditionNumber,
    DistRatio,
    GenLambdaMax,
    condition_number,
    dist_ratio,
    gen_lambda_max,
)
from .steps import Ceil, Floor, Length, Signum, StepFunction, ceil, floor, length, sign

__all__ = [
    "Ceil",
    "ConditionNumber",
    "DistRatio",
    "Floor",
    "GenLambdaMax",
    "Length",
    "Signum",
    "StepFunction",
    "ceil",
    "condition_number",
    "dist_ratio",
    "floor",
    "gen_lambda_max",
    "length",
    "sign",
]
