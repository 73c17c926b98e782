"""Runs one method on one QCQP, until a test that is the same for all of them stops it."""

import math
import time
import warnings
from dataclasses import replace

import numpy as np
from paper_fpal import fpal
from paper_qcqp import PlainOracles
from paper_splitting import frbs, mfbs

from apgmodel._support.errors import ConvergenceWarning
from apgmodel.engine import Settings, proximal_al

EPSILON = 1e-2
PUBLISHED = Settings(M=500, delta=0.9, rho0=10, alpha0=1, eta0=0.1, zeta=2, sigma=0.4)
# So tight that the referee, not the method's own test, ends the run.
OWN_TOLERANCE = 1e-10

TITLES = {
    "restart": "Algorithm 5, restarted step",
    "carry": "Algorithm 5, carried step",
    "defaults": "Algorithm 5, our defaults",
    "apg": '`method="apg"`',
    "auto": '`method="auto"`',
    "fpal": "FPAL",
    "frbs": "FRBS",
    "mfbs": "MFBS, carried step",
    "mfbs-restart": "MFBS, restarted step",
}
ALGORITHM_5 = {
    "restart": replace(PUBLISHED, step_rule="restart"),
    "carry": replace(PUBLISHED, step_rule="carry"),
    "defaults": Settings(),
}


def applies(method, box):
    """FPAL needs the box. The paper runs FRBS and MFBS only without it."""
    return method not in (("frbs", "mfbs", "mfbs-restart") if box else ("fpal",))


class Counted:
    """Oracles that count the calls of ∇f and f. Each method calls ∇g·λ once with each ∇f."""

    def __init__(self, oracles):
        self.oracles, self.gradients, self.values = oracles, 0, 0
        for name in ("size", "prox_P", "g", "grad_g", "project_dual"):
            setattr(self, name, getattr(oracles, name))

    def f(self, x):
        self.values += 1
        return self.oracles.f(x)

    def grad_f(self, x):
        self.gradients += 1
        return self.oracles.grad_f(x)


class Referee:
    """Tests points against the problem's own data. Its work is not on the method's clock."""

    def __init__(self, qcqp, limit):
        self.qcqp, self.limit = qcqp, limit
        self.error, self.seconds = math.inf, 0.0
        self.resumed = time.process_time()

    def stops(self, x, lam):
        self.seconds += time.process_time() - self.resumed
        if lam is not None:
            self.error = self.qcqp.kkt_error(x, lam)
        self.resumed = time.process_time()
        return self.error <= EPSILON or self.seconds >= self.limit

    def outcome(self, gradients, values):
        return {
            "solved": self.error <= EPSILON,
            "error": self.error,
            "gradients": gradients,
            "values": values,
            "seconds": self.seconds,
        }


def measure(method, qcqp, limit, plain=False):
    """The counts and the processor time of one run from zero. Building the model is not timed."""
    if plain and method not in ("apg", "auto"):
        return measure_on_oracles(method, PlainOracles(qcqp), qcqp, limit)
    problem, variable = qcqp.model()
    oracles = problem.compile()
    _require_same_layout(oracles, qcqp)
    if method in ("apg", "auto"):
        return _measure_tuned(method, problem, variable, qcqp, limit)
    return measure_on_oracles(method, oracles, qcqp, limit)


def measure_on_oracles(method, oracles, qcqp, limit):
    counted, referee = Counted(oracles), Referee(qcqp, limit)
    if method in ALGORITHM_5:
        result = proximal_al(
            counted.f,
            counted.grad_f,
            np.zeros(counted.size),
            g=counted.g,
            grad_g=counted.grad_g,
            project_dual=counted.project_dual,
            prox_P=counted.prox_P,
            tol=OWN_TOLERANCE,
            settings=ALGORITHM_5[method],
            max_iter=None,
            callback=lambda record: referee.stops(record.x, record.multipliers),
        )
        if result.limit == "interrupt":
            raise KeyboardInterrupt
    else:
        for x, lam in _baseline(method, counted, qcqp):
            if referee.stops(x, lam):
                break
    return referee.outcome(counted.gradients, counted.values)


def _baseline(method, oracles, qcqp):
    if method == "fpal":
        return fpal(oracles, qcqp, PUBLISHED)
    return frbs(oracles) if method == "frbs" else mfbs(oracles, restart=method == "mfbs-restart")


def _measure_tuned(method, problem, variable, qcqp, limit):
    referee, counts = Referee(qcqp, limit), []

    def callback(record):
        if stop := referee.stops(record.x, record.multipliers):
            counts.append(record.gradient_evaluations)
        return stop

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        problem.solve(
            method=method, tol=OWN_TOLERANCE, max_iter=10**9, warm_start=False, callback=callback
        )
    if not counts and problem.status == "user_limit":
        # The solver absorbs Ctrl-C, which is the only limit left to it.
        raise KeyboardInterrupt
    if not counts:
        duals = [constraint.dual_value for constraint in problem.constraints[: len(qcqp.d)]]
        referee.stops(variable.value, np.ravel(duals))
        counts.append(problem.result.gradient_evaluations)
    return referee.outcome(counts[0], None)


def _require_same_layout(oracles, qcqp):
    """The referee reads the compiled x and λ as the QCQP's own."""
    if oracles.size == len(qcqp.x):
        point = np.linspace(-1, 1, oracles.size)
        compiled, expected = oracles.g(point), qcqp.g(point)
        if compiled.shape == expected.shape and np.allclose(compiled, expected):
            return
    raise RuntimeError("The compiled variables and constraints are not those of the QCQP.")
