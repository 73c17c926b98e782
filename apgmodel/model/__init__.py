"""The compiled model, f(x) + P(x) + h(g(x)), as the engine sees it."""
