"""The `jaxtyping` types of the arrays that recur. Rows are on the last axis."""

from jax import Array
from jaxtyping import Bool, Complex, Float

Rows = Float[Array, " rows"]  # one number for each row of a block
RowMask = Bool[Array, " rows"]
Entries = Float[Array, "_entries rows"]  # a list for each row, such as the pillars of a curve
# For a function that works element by element, on arrays of any shapes that broadcast.
Reals = Float[Array, "..."]
Mask = Bool[Array, "..."]
Complexes = Complex[Array, "..."]
