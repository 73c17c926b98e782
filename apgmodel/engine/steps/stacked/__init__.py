"""Steps for many instances of one small model at once. The last axis of every array counts them.

| File | Job |
|---|---|
| `program` | A `StackedForm` with the numbers of a chunk of instances |
| `interior`, `accelerated` | Steps to near the solution |
| `newton` | Steps from there to the solution itself, and its derivatives |
| `verdict` | The certificate's test |
| `solver` | The rounds of steps and verdicts |
| `blocks` | The stage for one model that falls into many equal blocks |

Nothing here reports a failure. An instance that does not pass is left to the other steps.
"""

from .blocks import block_steps

__all__ = ["block_steps"]
