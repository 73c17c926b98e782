"""Parks a cart under limits on force and speed: plan ahead, take one step, and plan again."""

import numpy as np

import apgmodel as am

# The state is position and speed, and the input is a force held for dt.
dt, horizon = 0.25, 20
A, B = np.array([[1, dt], [0, 1]]), np.array([[dt**2 / 2], [dt]])

now = am.Parameter(2, name="now")
x, u = am.Variable((2, horizon + 1), name="x"), am.Variable((1, horizon), name="u")
cost = am.sum_squares(x) + 0.1 * am.sum_squares(u)
constraints = [
    x[:, 0] == now,
    x[:, 1:] == A @ x[:, :-1] + B @ u,
    am.abs(u) <= 1,
    am.abs(x[1, 1:]) <= 1.5,
]
problem = am.Problem(am.Minimize(cost), constraints)

rng = np.random.default_rng(0)
states, forces = [np.array([8.0, 0.0])], []
for step in range(50):
    # A new Parameter value does not recompile the model, and the last plan is the warm start.
    now.value = states[-1]
    problem.solve()
    forces.append(u.value[0, 0])
    gust = 0.005 * rng.normal(size=2)
    states.append(A @ states[-1] + B @ u.value[:, 0] + gust)
    if step % 5 == 0:
        position, speed = now.value
        print(
            f"t = {step * dt:5.2f}: at {position:5.2f}, speed {speed:5.2f}, force {forces[-1]:5.2f}"
        )
