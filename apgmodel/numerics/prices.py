"""The prices of work and the limits on memory, from which every choice of a method is counted.

The unit of work is one multiply-add in a dense matrix-vector product, about a third of a
nanosecond. The prices are rough, so they can only tell apart methods that differ severalfold.
"""

# A multiply-add in a product of two dense matrices.
BLAS = 0.2
# A multiply-add in a compiled loop that is not BLAS, such as those of qdldl and `einsum`.
LOOP = 2.5
# A multiply-add in the product of a sparse matrix with a vector.
SPARSE = 6.0
# A multiply-add whose result is sent through an index, as in a product of two sparse matrices.
INDEXED = 20.0
# Writing one entry of a matrix or a factor, and reading it a few times.
ENTRY = 40.0
# The overhead for each row in a sparse or banded factorization and its solves.
ROW = 200.0
# One NumPy call.
CALL = 4000.0
# A routine of about a hundred NumPy calls, or of a few calls of `scipy.sparse`.
ROUTINE = 5e5
# Ordering a sparse matrix and counting its fill, for each of its entries.
ORDERING = 1200.0
# The number of factorizations that one ordering is expected to serve.
REUSES = 15
# The most products that conjugate gradients get for one linear system.
MOST_PRODUCTS = 1000

# The next four count numbers of 8 bytes. No factor, with its indices, is larger than this.
MOST_STORED = 2.5e8
# No larger matrix is written out where there is another way.
MOST_WRITTEN = 2e7
# Work that can be divided is done in parts of this size, to bound its memory.
CHUNK = 4_000_000
# Parts of this size stay in the processor's cache.
CACHED = 1 << 17
