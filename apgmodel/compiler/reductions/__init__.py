"""The rewritings that turn what the user wrote into a real model that follows the DCP rules."""

from .base import Reduced, Reduction, Statement
from .chunked import sum_chunked_losses
from .complex import complex_to_real
from .geometric import log_log_to_convex
from .graph_forms import write_graph_forms
from .proofs import prove_convexity
from .sparsity import drop_fixed_zeros

# In the order in which they run. The way back runs through them in reverse.
REDUCTIONS: tuple[Reduction, ...] = (
    log_log_to_convex,
    write_graph_forms,
    drop_fixed_zeros,
    complex_to_real,
    prove_convexity,
    sum_chunked_losses,
)

__all__ = ["REDUCTIONS", "Reduced", "Reduction", "Statement"]
