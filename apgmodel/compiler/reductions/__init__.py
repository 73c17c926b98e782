"""The rewritings that turn what the user wrote into a real model that follows the DCP rules."""

from .base import Reduced, Reduction, Statement
from .chordal import decompose_cones
from .chunked import sum_chunked_losses
from .complex import complex_to_real
from .geometric import log_log_to_convex
from .graph_forms import write_graph_forms
from .oversized import refuse_oversized_terms
from .proofs import prove_convexity
from .reassociation import reassociate_products
from .sparse import keep_nonzeros

# In the order in which they run. The way back runs through them in reverse.
REDUCTIONS: tuple[Reduction, ...] = (
    log_log_to_convex,
    write_graph_forms,
    reassociate_products,
    decompose_cones,
    keep_nonzeros,
    refuse_oversized_terms,
    complex_to_real,
    prove_convexity,
    sum_chunked_losses,
)

__all__ = ["REDUCTIONS", "Reduced", "Reduction", "Statement"]
