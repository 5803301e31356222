"""The `jaxtyping` types of the arrays that recur. Rows are on the last axis."""

from jax import Array
from jaxtyping import Bool, Complex, Float, Int

Rows = Float[Array, " rows"]  # one number for each row of a block
RowMask = Bool[Array, " rows"]
RowIndices = Int[Array, " rows"]
NodeRows = Float[Array, "_nodes rows"]  # for each row, a value at each node in time or of a rule
Entries = Float[Array, "_entries rows"]  # a list for each row, such as the pillars of a curve
Scalar = Float[Array, ""]
Index = Int[Array, ""]
# For a function that works element by element, on arrays of any shapes that broadcast.
Reals = Float[Array, "..."]
Mask = Bool[Array, "..."]
Complexes = Complex[Array, "..."]
