"""A week's dispatch that cannot be met: its conflict, its least repair, and then its prices.

Demand jumps at hour 100 by more than the power plants can ramp.
"""

import numpy as np

import apgmodel as am

hours, plants = 168, 12
rng = np.random.default_rng(1)
size, cost = rng.uniform(100, 600, plants).round(), rng.uniform(10, 120, plants)
forecast = size.sum() * (0.55 + 0.15 * np.sin(np.arange(hours) * np.pi / 12))
forecast[100] += 0.2 * size.sum()

power = am.Variable((hours, plants), name="power", bounds=[0, np.tile(size, (hours, 1))])
demand = am.Parameter(hours, value=forecast)
balance = (am.sum(power, axis=1) == demand).set_label("balance")
ramp_up = (am.diff(power, axis=0) <= 0.12 * size).set_label("ramp up")
ramp_down = (am.diff(power, axis=0) >= -0.12 * size).set_label("ramp down")
problem = am.Problem(am.Minimize(am.sum(power @ cost)), [balance, ramp_up, ramp_down])
problem.solve()
print(f"The plan is {problem.status}.\n")

conflict = problem.find_conflict()
print(conflict, end="\n\n")

# Only the demand may change: by shedding load, or by paying someone to take more.
repair = problem.find_repair([balance])
print(repair, end="\n\n")

# The least repair leaves no room at all, so that one more MWh could have any price. A margin of 1%
# of the repair makes the prices unique.
demand.value = forecast + 1.01 * repair[balance]
problem.solve(tol=1e-8)
print(f"The repaired plan is {problem.status}, and costs {problem.value:,.0f}.")

# The dual of `left == right` is the rate at which the cost falls as the right side rises.
prices = -balance.dual_value
for hour in range(98, 103):
    print(f"Hour {hour:3}: one more MWh costs {prices[hour]:8.2f}")

# More capacity saves money in the hours when a plant is at its upper bound.
savings = -np.where(power.value == size, power.reduced_cost, 0).sum(axis=0)
print(f"One more MW of plant {savings.argmax()} saves {savings.max():,.0f} in the week.")
