"""The three outputs of a match."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ._geometry import Geometry

if TYPE_CHECKING:
    from ..tiling._graph import MatchGraph
    from ..tiling._plane import Plane

OUTPUTS = ("disparity", "log_nfa", "rejection")
DTYPES = dict(zip(OUTPUTS, ("float32", "float32", "uint8"), strict=True))


@dataclass(frozen=True, eq=False)
class Result:
    """Disparity, NFA and rejection codes on the left image's grid, as NumPy or dask arrays.

    Attributes
    ----------
    disparity : (rows, columns) float32
        `x_left - x_right`; NaN unless the code is `ACCEPTED` or `FILLED`.
    log_nfa : (rows, columns) float32
        log10 of the number of false alarms, also at rejected pixels; NaN where nothing was tested.
    rejection : (rows, columns) uint8
        The codes of `Rejection`.
    metadata : dict
        Plain JSON values that are saved with the result: `operation`, `options`, `geometry`,
        `hints`, `inputs`, `georeference` and `versions`. Any may be absent.
    """

    disparity: Any
    log_nfa: Any
    rejection: Any
    metadata: dict[str, Any] = field(default_factory=dict)
    # What a lazy result reads, so that a resumed run can check that it has not changed.
    _sources: "tuple[Plane, ...]" = field(default=(), repr=False, kw_only=True)
    # What built a lazy match, and can build any one tile's part of it.
    _graph: "MatchGraph | None" = field(default=None, repr=False, kw_only=True)

    @property
    def geometry(self) -> Geometry | None:
        """The range and the row offset that the match used, where they are known."""
        saved = self.metadata.get("geometry")
        if saved is None:
            return None
        values: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in saved.items()
        }
        return Geometry(**values)

    @property
    def hints(self) -> tuple[str, ...]:
        """Likely reasons why little is accepted, each with its remedy. Empty for a sound pair."""
        return tuple(self.metadata.get("hints", ()))

    def compute(self, **dask_options: Any) -> "Result":
        """Compute the three outputs in one pass, and return a result that holds NumPy arrays."""
        import dask

        arrays = dask.compute(self.disparity, self.log_nfa, self.rejection, **dask_options)
        disparity, log_nfa, rejection = map(np.asarray, arrays)
        return Result(disparity, log_nfa, rejection, self.metadata)


def is_lazy(result: Result) -> bool:
    return not isinstance(result.rejection, np.ndarray)
