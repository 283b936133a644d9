"""Names for the few things that every part hands on."""

from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

if TYPE_CHECKING:
    import numpy as np

# NumPy, dask, or a reader that loads what is sliced. They share no typed interface for arithmetic.
LazyArray: TypeAlias = Any
# What a caller may give as an image, a mask or a map, before it is checked.
ImageSource: TypeAlias = Any
# One number, or an array of them.
Numbers: TypeAlias = Any
# An argument as the caller gave it.
Unchecked: TypeAlias = Any
# Plain JSON values.
Metadata: TypeAlias = dict[str, Any]
Shape: TypeAlias = tuple[int, int]


class Readable(Protocol):
    """A grey image that is read by windows."""

    @property
    def shape(self) -> Shape: ...

    def read(self, rows: slice, columns: slice) -> "np.ndarray": ...
