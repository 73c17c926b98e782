"""Compiles a model once for many values of its Parameters, for the engine's stacked steps.

| File | Job |
|---|---|
| `inputs` | Restates the model so that its numbers are affine in some *inputs* |
| `flat` | Writes the compiled Program as rows, with each coefficient's dependence on the inputs |
| `lifting` | Lifts those rows by the kernels' graph forms, to cones, hinges and smooth terms |
| `model` | Goes from Parameters to variables and duals, and from their gradients back |
| `expressions` | Evaluates and differentiates an expression in many instances |
"""
