"""The compiled model, f(x) + P(x) + h(g(x)). `protocols` says what the engine may ask of it."""
