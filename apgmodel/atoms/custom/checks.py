"""Cheap checks that a user's gradient or prox belongs to the value given with it.

They try a few seeded points, so they catch a slip in a formula but prove nothing.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._support.machine import ROUNDING
from ...numerics.operators.base import Array
from .kernels import UserKernel, UserProxKernel, UserSmoothKernel

# The relative error that is allowed in a slope, since a user's function may be inexact.
SLOPE_TOLERANCE = 1e-5
# The relative widths of central differences. At the first, the formula's error and that of rounding
# are both about 1e-10. Its disagreement with the second bounds those errors.
NARROW_STEP, WIDE_STEP = 1e-5, 1e-3
# The size of each point at which a prox is tried, and its step.
PROX_TRIALS = ((1.0, 0.3), (0.1, 0.02), (10.0, 3.0))


class Probes:
    """Random flat arguments, symmetric if the function will only ever see such."""

    def __init__(self, shape: tuple[int, ...], symmetric: bool) -> None:
        self.shape, self.symmetric = shape, symmetric
        self.rng = np.random.default_rng(0)

    def signed(self) -> Array:
        point = self.rng.standard_normal(self.shape)
        return np.ravel(0.5 * (point + point.T) if self.symmetric else point)

    def positive(self) -> Array:
        """Where logarithms are defined too: in (0, 1), and positive definite if symmetric."""
        point = 0.5 + 0.3 * np.tanh(self.signed())
        if not self.symmetric:
            return point
        return 0.4 * (point / self.shape[0] + np.eye(self.shape[0]).ravel())


def check_oracle(kernel: UserKernel, probes: Probes) -> None:
    """Raises ValueError if the gradient or the prox disagrees with the values."""
    if isinstance(kernel, UserSmoothKernel):
        check_gradient(kernel, probes)
    elif isinstance(kernel, UserProxKernel):
        check_prox(kernel, probes)


def check_hessian(kernel: UserKernel, probes: Probes) -> None:
    """Raises ValueError if the Hessian disagrees with differences of the gradient or the prox."""
    for size, step in PROX_TRIALS:
        u, direction = size * probes.signed()[:, None], probes.signed()[:, None]
        oracle = kernel.gradient if kernel.smooth else partial(kernel.prox, step=step)
        matrix = (
            kernel.hessian(u, 1.0) if kernel.smooth else kernel.prox_jacobian(u, step, oracle(u))
        )
        claimed, width = matrix.apply(direction), size * NARROW_STEP
        ahead, here, behind = (oracle(u + t * width * direction) for t in (1, 0, -1))
        measured = (ahead - behind) / (2 * width)
        # The second difference is large where the step crosses a kink.
        doubt = np.abs(ahead - 2 * here + behind).max() + ROUNDING * np.abs(here).max()
        doubt = doubt / width + 100 * SLOPE_TOLERANCE * np.abs(measured).max()
        if np.isfinite(doubt) and not np.abs(claimed - measured).max() <= doubt:
            oracle_name = "gradient" if kernel.smooth else "prox"
            raise ValueError(
                f"the Hessian of {kernel.name} does not match its {oracle_name}: at "
                f"{_shown(u[:, 0])} it gives the rate {_shown(claimed[:, 0])} along "
                f"{_shown(direction[:, 0])}, where the {oracle_name} changes at the rate "
                f"{_shown(measured[:, 0])}. Correct the Hessian, or leave it out."
            )


def check_gradient(kernel: UserSmoothKernel, probes: Probes) -> None:
    for u in (probes.signed(), probes.positive(), 1e-2 * probes.signed()):
        direction = probes.signed()
        direction /= np.linalg.norm(direction)
        widths = np.array([NARROW_STEP, WIDE_STEP])
        ahead, behind = (
            kernel.value(u[:, None] + s * direction[:, None] * widths) for s in (1, -1)
        )
        narrow, wide = (ahead - behind) / (2 * widths)
        if not np.isfinite(narrow + wide):
            continue
        gradient = kernel.oracle_at(u)
        claimed = gradient @ direction
        doubt = (
            4 * abs(narrow - wide)
            + SLOPE_TOLERANCE * abs(narrow)
            + ROUNDING * abs(ahead[0]) / NARROW_STEP
        )
        if not abs(claimed - narrow) <= doubt:
            raise ValueError(
                f"the gradient of {kernel.name} does not match its value: at {_shown(u)} it gives "
                f"the slope {claimed:.6g} along {_shown(direction)}, where the value changes at "
                f"the rate {narrow:.6g}. Correct the gradient, or the value."
            )


def check_prox(kernel: UserProxKernel, probes: Probes) -> None:
    """p = prox(v, step) if and only if (v − p)/step is a subgradient at p."""
    trials = [(size * probes.signed(), step) for size, step in PROX_TRIALS]
    points = [kernel.oracle_at(v, step) for v, step in trials]
    kernel.inner_point = np.mean(points, axis=0)
    for (v, step), point in zip(trials, points, strict=True):
        call = f"prox({_shown(v)}, {step:g}) = {_shown(point)}"
        height, slope = kernel.value_at(point), (v - point) / step
        if not np.isfinite(height + point.sum()):
            raise ValueError(
                f"the value of {kernel.name} is not finite at its own prox: {call}. If it is the "
                "indicator of a set, let it allow for rounding."
            )
        for target in (v, kernel.inner_point, point + probes.signed()):
            for move in (WIDE_STEP * (target - point), WIDE_STEP * (point - target)):
                other = kernel.value_at(point + move)
                doubt = 100 * SLOPE_TOLERANCE * (np.abs(slope) @ np.abs(move)) + ROUNDING * abs(
                    height
                )
                doubt += SLOPE_TOLERANCE * (np.abs(v) @ np.abs(move)) / step
                if other - height < slope @ move - doubt:
                    raise ValueError(
                        f"the prox of {kernel.name} does not match its value: {call}, but a point "
                        "nearby does better. prox(v, step) must return the u that minimizes "
                        "step·value(u) + ½‖u − v‖², and the value must be convex."
                    )


def _shown(u: Array) -> str:
    return np.array2string(u, precision=3, threshold=6, edgeitems=2, separator=", ")
