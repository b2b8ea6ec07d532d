"""The shapes of arrays, as annotations. They are for readers: nothing checks them.

"*rows" is any number of axes, with an entry for each fish or each group of like fish. "#" marks an argument
that need only broadcast to the shape. A shape that one function alone uses is written in its place, as
`Annotated[Array, "areas areas"]`.
"""

from typing import Annotated, TypeAlias

from jax import Array
from jax.typing import ArrayLike

Scalar: TypeAlias = Annotated[Array, ""]
ScalarLike: TypeAlias = Annotated[ArrayLike, ""]
Rows: TypeAlias = Annotated[Array, "*rows"]
RowsLike: TypeAlias = Annotated[ArrayLike, "#*rows"]
