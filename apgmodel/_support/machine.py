"""Constants of float64."""

import sys

# The distance from 1 to the next larger float.
EPSILON = sys.float_info.epsilon
