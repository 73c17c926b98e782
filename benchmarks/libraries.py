"""Times four portfolio libraries on real prices, with their own solver and with apgmodel.

    libraries.py [--last-day N] [JOB ...]

Needs `skfolio pyportfolioopt riskfolio-lib cvxportfolio`, in an environment of their own. The
prices come with skfolio, which also installs `cvxpy-base` over `cvxpy`: reinstall `cvxpy`
afterwards.

A job agrees if every solve is optimal and the last objective is within 1e-4, relative (1e-6 if that
is more), or the library's own solver did not reach `optimal`. The lead is the time inside `solve`,
theirs over ours, each the better of two runs.
"""

import argparse
import contextlib
import io
import statistics
import time
import warnings
from functools import partial
from unittest import mock

import cvxportfolio
import cvxpy
import pypfopt
import riskfolio
from skfolio import RiskMeasure, datasets, optimization

import apgmodel


def jobs(returns):
    mean, covariance = 252 * returns.mean(), 252 * returns.cov()

    def skfolio_fit(kind, measure, **options):
        kind(risk_measure=RiskMeasure[measure], **options).fit(returns)

    def riskfolio_fit(**options):
        portfolio = riskfolio.Portfolio(returns=returns)
        portfolio.assets_stats()
        portfolio.optimization(**options)

    def backtest(policy):
        data = cvxportfolio.UserProvidedMarketData(
            returns=returns.assign(cash=0.0), cash_key="cash"
        )
        fees = partial(cvxportfolio.TransactionCost, a=5e-4, b=None)
        simulator = cvxportfolio.MarketSimulator(market_data=data, costs=[fees()])
        objective = cvxportfolio.ReturnsForecast() - 3 * cvxportfolio.FullCovariance() - fees()
        rules = [cvxportfolio.LongOnly(), cvxportfolio.LeverageLimit(1)]
        simulator.backtest(policy(objective, rules, solver="CLARABEL"), returns.index[-40])

    found = {}
    for measure in ("VARIANCE", "SEMI_DEVIATION", "CVAR", "EVAR", "CDAR", "EDAR", "ULCER_INDEX"):
        found[f"least_{measure.lower()}"] = partial(skfolio_fit, optimization.MeanRisk, measure)
    for measure in ("VARIANCE", "CVAR", "CDAR"):
        found[f"parity_{measure.lower()}"] = partial(
            skfolio_fit, optimization.RiskBudgeting, measure
        )
    return found | {
        "frontier": partial(skfolio_fit, optimization.MeanRisk, "CVAR", efficient_frontier_size=10),
        "max_sharpe": lambda: pypfopt.EfficientFrontier(mean, covariance).max_sharpe(),
        "target_risk": lambda: pypfopt.EfficientFrontier(mean, covariance).efficient_risk(0.3),
        "semivariance": lambda: pypfopt.EfficientSemivariance(mean, returns).min_semivariance(),
        "kelly": partial(riskfolio_fit, obj="Utility", kelly="exact"),
        "sharpe_mad": partial(riskfolio_fit, rm="MAD"),
        "sharpe_evar": partial(riskfolio_fit, rm="EVaR"),
        "backtest": partial(backtest, cvxportfolio.SinglePeriodOptimization),
        "backtest_ahead": partial(
            backtest, partial(cvxportfolio.MultiPeriodOptimization, planning_horizon=3)
        ),
    }


def solves(job, ours):
    """(status, value, seconds) of each solve that the job asks for."""
    original, log = cvxpy.Problem.solve, []

    def solve(problem, *arguments, **options):
        if ours:
            arguments, options = (), {"method": "apgmodel", "time_limit": 10}
        start = time.perf_counter()
        try:
            return original(problem, *arguments, **options)
        finally:
            log.append((problem.status, problem.value, time.perf_counter() - start))

    with (
        mock.patch.object(cvxpy.Problem, "solve", solve),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.suppress(Exception),
    ):
        job()
    return log


def seconds(log):
    return sum(took for _, _, took in log)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*")
    parser.add_argument("--last-day", type=int, default=8000, help="the end of a 1,000-day window")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    apgmodel.interop.register()
    returns = datasets.load_sp500_dataset().pct_change()[args.last_day - 1000 : args.last_day]
    book, leads, agreeing = jobs(returns), [], 0
    for name in args.jobs or book:
        theirs, ours = (
            min((solves(book[name], side) for _ in range(2)), key=seconds) for side in (False, True)
        )
        (status, expected, _), found = theirs[-1], ours[-1][1]
        agrees = all(word == "optimal" for word, _, _ in ours) and (
            status != "optimal" or abs(found - expected) <= 1e-4 * max(abs(expected), 0.01)
        )
        agreeing += agrees
        leads.append(seconds(theirs) / seconds(ours))
        fault = "" if agrees else f"  {ours[-1][0]} {found}, not {expected}"
        print(f"{name:22} x{leads[-1]:<6.2f} {len(ours):3} solves {seconds(ours):7.3f}s{fault}")
    lead = statistics.geometric_mean(leads)
    print(f"{agreeing} of {len(leads)} jobs agree, lead x{lead:.2f}, worst x{min(leads):.2f}")


if __name__ == "__main__":
    main()
