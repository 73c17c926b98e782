"""Whatever is written, a rewriting keeps its value and a certificate is true."""

import numpy as np
import pytest
from proved import convex_model

from apgmodel import atoms as am
from apgmodel._support.errors import DCPError
from apgmodel.compiler.convexity import rewrite
from apgmodel.expressions import Variable
from apgmodel.expressions.traits import Curvature

VARIABLES = [
    Variable(),
    Variable(3),
    Variable((3, 1)),
    Variable((3, 3), symmetric=True),
    Variable(nonneg=True),
    Variable(3, nonneg=True),
    Variable((1, 3), bounds=[0.1, 2]),
]
ATTEMPTS = 60


def random_expression(rng, leaves, depth):
    if not depth:
        return leaves[rng.integers(len(leaves))]
    a, b = (random_expression(rng, leaves, rng.integers(depth)) for _ in range(2))
    w = rng.random([(), (3,), (3, 1)][rng.integers(3)]) + 0.1
    m = rng.normal(size=(3, 3))
    forms = [
        lambda: a + b,
        lambda: a - b + w,
        lambda: am.multiply(w, a),
        lambda: -a,
        lambda: am.multiply(a, b),
        lambda: am.multiply(am.multiply(w, a), a.T),
        lambda: am.multiply(a, a) + am.multiply(a, b) + b**2,
        lambda: a**4 - am.multiply(w, a**3) + a**2,
        lambda: a ** int(rng.integers(2, 5)),
        lambda: a / b,
        lambda: a / (w + a),
        lambda: (a**2 + w) / b,
        lambda: a.T @ m @ m.T @ a,
        lambda: a.T @ (m @ b),
        lambda: am.trace(a.T @ b),
        lambda: am.sum(a, axis=-1, keepdims=bool(rng.integers(2))),
        lambda: a[::-1],
        lambda: am.sqrt(a),
        lambda: am.sqrt(am.multiply(w, a**2) + am.sum(b**2, axis=0)),
        lambda: am.sqrt(am.multiply(a, a - b) + b**2 + w),
        lambda: am.multiply(am.sqrt(a), am.sqrt(b)),
        lambda: am.log(a),
        lambda: am.log(w + am.exp(a)),
        lambda: am.log(am.sum(am.multiply(w, am.exp(a)), axis=0) + am.exp(b)),
        lambda: am.multiply(a, am.log(am.multiply(w, a) / b)),
        lambda: am.multiply(am.exp(am.multiply(w, a)), a),
        lambda: am.maximum(a, b),
    ]
    try:
        return forms[rng.integers(len(forms))]()
    except (ValueError, IndexError):
        return a


@pytest.mark.filterwarnings("ignore:.*broadcast")
@pytest.mark.parametrize("seed", range(4))
def test_random_expressions(seed):
    rng, certified = np.random.default_rng(seed), 0
    for _ in range(ATTEMPTS):
        leaves = [VARIABLES[i] for i in rng.choice(len(VARIABLES), 2)]
        written = random_expression(rng, leaves, rng.integers(1, 4))
        rewritten = rewrite(written)
        if rewritten.dcp_curvature is Curvature.UNKNOWN:
            with pytest.raises(DCPError):
                convex_model(VARIABLES[0], [written <= 1])
        assert rewritten.shape == written.shape
        ends, values = [], []
        for v in leaves:
            ends.append(rng.uniform(0.1 if v.is_nonneg() else -1, 2, (2, v.free_size)))
        for share in (0.0, 0.5, 1.0):
            for v, (start, stop) in zip(leaves, ends, strict=True):
                v.save_value(start + share * (stop - start))
            expected, found = np.asarray(written.value), np.asarray(rewritten.value)
            both = np.isfinite(expected) & np.isfinite(found)
            assert found[both] == pytest.approx(expected[both], rel=1e-7, abs=1e-7), written
            values.append(np.where(both, expected, np.nan))
        side = {Curvature.CONVEX: 1, Curvature.CONCAVE: -1}.get(rewritten.dcp_curvature)
        if side and rewritten is not written:
            certified += 1
            bulge = side * (values[0] + values[2] - 2 * values[1])
            assert not (bulge < -1e-7 * (1 + np.abs(values[1]))).any(), written
    assert certified >= 5
