"""Constants of float64."""

import sys

# The distance from 1 to the next larger float.
EPSILON = sys.float_info.epsilon
# The accuracy of a result that has lost half its digits.
SQRT_EPSILON = EPSILON**0.5
# The relative error that rounding may leave in a sum, as a share of the size of its terms.
SUM_ROUNDING = 1e-14
# The relative error that rounding may leave in a result of a few hundred operations.
ROUNDING = 1e-13
# Added to a divisor that may be zero.
TINY = 1e-300
