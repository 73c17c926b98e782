"""Complex weights for a line of antennas: listen one way, and as little as possible to the rest.

The direction of a jammer is a complex Parameter, so the beam is redesigned without compiling again.
"""

import numpy as np

import apgmodel as am

antennas, target, half_width = 16, 20.0, 12.0


def steering(degrees):
    """The phases at antennas half a wavelength apart, of a wave from each direction."""
    sines = np.sin(np.radians(degrees))
    return np.exp(1j * np.pi * np.multiply.outer(sines, np.arange(antennas)))


angles = np.linspace(-90, 90, 181)
elsewhere = steering(angles[abs(angles - target) >= half_width])

w = am.Variable(antennas, complex=True, name="w")
jammer = am.Parameter(antennas, complex=True, name="jammer")
sidelobe = am.max(am.abs(elsewhere @ w))
problem = am.Problem(am.Minimize(sidelobe), [steering(target) @ w == 1, jammer @ w == 0])

levels = {}
for direction in (-40, 10, 14):
    jammer.value = steering(direction)
    levels[direction] = 20 * np.log10(problem.solve())
    print(f"With a null at {direction:3}°, the highest sidelobe is {levels[direction]:.1f} dB.")
