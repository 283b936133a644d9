"""A result as its layers show it: a pyramid, at the epsilon of the slider. No Qt here."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from psygnal import Signal

from ...core._errors import InputError
from ...core._options import Options
from ...core._rejection import Rejection
from ...core._result import DTYPES, OUTPUTS, Result
from ...core._types import LazyArray
from ...core.after._tighten import tighten
from ...io.disparities._reading import IMPORTED
from ._arrays import Key, ReadOnDemand, is_large
from ._pair import Pair

if TYPE_CHECKING:
    from ...tiling._plane import Plane
    from ._tile_queue import TileQueue

_THUMBNAIL_SIDE = 512


class ShownResult:
    """What a result's layers share, through their `metadata`.

    Attributes
    ----------
    levels : list of Result
        The pyramid as it was matched, full size first. A small result has one level.
    arrays : dict of str to list of array-like
        The layers' data. The last level is NumPy and changes in place; the others read `levels`.
    epsilon : float
        What the layers show, at most `matched_epsilon`.
    pair : Pair or None
        The images, where they were matched in this viewer.
    given : Plane or None
        The map that was validated, where that was done in this viewer.
    queue : TileQueue or None
        What fills `levels`, where the result is being browsed.
    path : Path or None
        The file that `levels` reads, where the result was opened.
    too_wide : bool
        Whether the view holds tiles to compute, but too many.
    """

    changed = Signal()
    view_changed = Signal()

    def __init__(
        self,
        levels: Sequence[Result],
        *,
        pair: Pair | None = None,
        given: "Plane | None" = None,
        queue: "TileQueue | None" = None,
        path: Path | None = None,
    ) -> None:
        self.levels = _viewable(levels)
        self.pair, self.given, self.queue, self.path = pair, given, queue, path
        self.shape: tuple[int, int] = self.levels[0].rejection.shape
        self.metadata = levels[0].metadata
        self.matched_epsilon = self.metadata.get("options", {}).get("epsilon", Options.epsilon)
        self.epsilon: float = self.matched_epsilon
        self.too_wide = False
        *finer, coarsest = self.levels
        self.arrays: dict[str, list[LazyArray]] = {
            name: [*(self._view(level, name) for level in finer), getattr(coarsest, name).copy()]
            for name in OUTPUTS
        }

    def __repr__(self) -> str:
        return f"<ACBM result of shape {self.shape} at epsilon {self.epsilon:g}>"

    @property
    def is_pyramid(self) -> bool:
        return len(self.levels) > 1

    @property
    def is_imported(self) -> bool:
        """Whether it is another tool's disparity, which has neither NFA nor reasons."""
        return self.metadata.get("operation") == IMPORTED

    def coarsest_at(self, epsilon: float) -> tuple[np.ndarray, ...]:
        """What `set_epsilon` needs, and all of its work: for a worker to call."""
        return _outputs(self.levels[-1], (), epsilon if epsilon < self.matched_epsilon else None)

    def set_epsilon(self, epsilon: float, coarsest: tuple[np.ndarray, ...]) -> None:
        self.epsilon = epsilon
        for name, values in zip(OUTPUTS, coarsest, strict=True):
            self.arrays[name][-1][:] = values
        self.changed.emit()

    def set_too_wide(self, too_wide: bool) -> None:
        if too_wide != self.too_wide:
            self.too_wide = too_wide
            self.view_changed.emit()

    def update(self) -> None:
        """Show the tiles that have ended since the last time."""
        self.set_epsilon(self.epsilon, self.coarsest_at(self.epsilon))

    def result(self, level: int = 0) -> Result:
        """What is shown now, with its epsilon recorded. Lazy where it is large."""
        source, epsilon = self.levels[level], self._tightening
        arrays = {name: self._snapshot(source, name, epsilon) for name in OUTPUTS}
        if epsilon is None:
            return Result(**arrays, metadata=self.metadata)
        options = {**self.metadata.get("options", {}), "epsilon": epsilon}
        recorded = {"tightened_from": self.matched_epsilon, **self.metadata, "options": options}
        return Result(**arrays, metadata=recorded)

    def whole_result(self) -> Result:
        """`result`, or an InputError that says what is not computed."""
        if self.is_imported and self.queue is not None:
            return self.queue.source  # a file, which any tile can be read from
        codes = next(x.rejection for x in self.levels if isinstance(x.rejection, np.ndarray))
        if not (missing := np.count_nonzero(codes >= Rejection.FAILED) / codes.size):
            return self.result()
        if self.queue is not None:
            total = self.queue.total
            raise InputError(
                f"{total - len(self.queue.finished)} of this result's {total} tiles are not "
                "computed. Press Compute all in the Match widget, or its Save, which finishes them."
            )
        remedy = "Run its acbm command again" if self.path else "Match the whole image"
        raise InputError(
            f"{max(missing, 0.01):.0%} of this result is not computed. {remedy} first."
        )

    @property
    def _tightening(self) -> float | None:
        return self.epsilon if self.epsilon < self.matched_epsilon else None

    def _view(self, level: Result, name: str) -> ReadOnDemand:
        shape = level.rejection.shape
        return ReadOnDemand(
            shape, DTYPES[name], lambda key: _read(level, name, key, self._tightening)
        )

    def _snapshot(self, level: Result, name: str, epsilon: float | None) -> LazyArray:
        """One output at a fixed epsilon, which the slider no longer moves."""
        if isinstance(level.rejection, np.ndarray):
            return _read(level, name, (), epsilon)

        def read(key: Key) -> np.ndarray:
            values = _read(level, name, key, epsilon)
            if self.queue is not None:
                self.queue.check_open()  # or the deleted tiles would be read as PENDING
            return values

        return ReadOnDemand(level.rejection.shape, DTYPES[name], read)


def _viewable(levels: Sequence[Result]) -> list[Result]:
    """One level if it is small. Else a pyramid that ends in a thumbnail, quick to tighten whole."""
    *finer, coarsest = levels if is_large(levels[0].rejection.shape) else levels[:1]
    viewable = [*finer, _mapped(np.asarray, coarsest)]
    while finer and max(viewable[-1].rejection.shape) > _THUMBNAIL_SIDE:
        viewable.append(_mapped(lambda array: array[::2, ::2], viewable[-1]))  # views stay live
    return viewable


def _mapped(change: Callable[[LazyArray], LazyArray], level: Result) -> Result:
    return replace(level, **{name: change(getattr(level, name)) for name in OUTPUTS})


def _read(level: Result, name: str, key: Key, epsilon: float | None) -> np.ndarray:
    if epsilon is None or name == "log_nfa":
        return np.asarray(getattr(level, name)[key])
    return _outputs(level, key, epsilon)[OUTPUTS.index(name)]


def _outputs(level: Result, key: Key, epsilon: float | None) -> tuple[np.ndarray, ...]:
    disparity, log_nfa, rejection = (np.asarray(getattr(level, name)[key]) for name in OUTPUTS)
    if epsilon is not None:
        disparity, rejection = tighten(disparity, log_nfa, rejection, epsilon)
    return disparity, log_nfa, rejection
