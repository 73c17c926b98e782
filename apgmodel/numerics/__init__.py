"""Linear maps, kernels, cones and linear solvers. They know arrays and nothing of models."""
