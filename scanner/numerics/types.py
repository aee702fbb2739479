"""Types of traced values. They describe one point; a back end adds the batch."""

from jax import Array
from jaxtyping import Bool, Float, Int

Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Count = Int[Array, ""]
Row = Float[Array, " n"]  # the entries of one point, in one array
Matrix = Float[Array, "n n"]
# Entries are scalars, which vectorise across points, or else one long array.
Vector = tuple[Float[Array, "*n"], ...]
