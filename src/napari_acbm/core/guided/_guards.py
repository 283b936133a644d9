"""Guards against the wrong matches that chance does not explain."""

from typing import NamedTuple

import numpy as np

from ..jit._compile import inlined, kernel
from ..jit._simd import Array
from ..pixels._filters import bend, spread, window_sum
from ._semiglobal import SUBPIXELS


class Guards(NamedTuple):
    uniqueness: float  # the least mean uniqueness in 5 x 5 pixels
    planar: bool  # whether the surface must be one plane under the block and a little beyond


GUARDS = {
    "loose": None,
    "normal": Guards(uniqueness=0.4, planar=False),
    "strict": Guards(uniqueness=0.6, planar=True),
}
SMALLEST_ISLAND = 50  # connected pixels

# Radii in rows and columns, then how far the proposal may vary or bend within them, in pixels.
_NEAR, _NEAR_SPREAD = (1, 2), 1.375
_WIDE, _WIDE_SPREAD, _WIDE_BEND = (5, 6), 0.875, 0.5


def mean_uniqueness(uniqueness: np.ndarray) -> np.ndarray:
    """One pixel's margin over its rival is noisy; its neighbourhood's tells far more."""
    return window_sum(uniqueness, 2) * np.float32(1 / (25 * 256))


def on_depth_edge(shift: np.ndarray, guards: Guards) -> np.ndarray:
    edge = spread(shift, *_NEAR) > int(_NEAR_SPREAD * SUBPIXELS)
    if guards.planar:
        # A level surface may be rough; a slope, however steep, must be straight.
        sloping = spread(shift, *_WIDE) > int(_WIDE_SPREAD * SUBPIXELS)
        edge |= sloping & (bend(shift, *_WIDE) > int(_WIDE_BEND * SUBPIXELS))
    return edge


def right_view_disagrees(shift: np.ndarray, right_shift: np.ndarray) -> np.ndarray:
    """Where a better left pixel, more than one disparity away, claims the same right pixel."""
    disagrees = np.empty(shift.shape, np.bool_)
    _compare_views(shift, right_shift, disagrees)
    return disagrees


@kernel
def _compare_views(shift: Array, right_shift: Array, disagrees: Array) -> None:
    for y in range(shift.shape[0]):
        for x in range(shift.shape[1]):
            own = max((shift[y, x] + SUBPIXELS // 2) // SUBPIXELS, 0)
            other = right_shift[y, np.uint64(x + own)]
            disagrees[y, x] = (other >= 0) & (abs(other - own) > 1)


def in_small_island(kept: np.ndarray, fewest: int) -> np.ndarray:
    """Kept pixels whose 4-connected group is small.

    It joins runs, not pixels, which takes a tenth of the time of scipy.ndimage.label.
    """
    padded = np.zeros((kept.shape[0], kept.shape[1] + 1), np.bool_)
    padded[:, 1:] = kept
    flat = np.append(padded.ravel(), False)
    ends = (np.flatnonzero(flat[1:] != flat[:-1]) + 1).reshape(-1, 2)
    small = np.zeros(padded.shape, np.bool_)
    parents, sizes = np.arange(len(ends)), ends[:, 1] - ends[:, 0]
    _mark_small_groups(ends, padded.shape[1], fewest, parents, sizes, small.ravel())
    return small[:, 1:]


@inlined
def _root(parents: Array, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def _mark_small_groups(
    runs: Array, width: int, fewest: int, parents: Array, sizes: Array, small: Array
) -> None:
    first_above = 0
    for run in range(runs.shape[0]):
        start, stop = runs[run, 0] - width, runs[run, 1] - width
        while runs[first_above, 1] <= start:
            first_above += 1
        above = first_above
        while runs[above, 0] < stop:
            kept, merged = _root(parents, above), _root(parents, run)
            if kept != merged:
                parents[merged] = kept
                sizes[kept] += sizes[merged]
            above += 1
    for run in range(runs.shape[0]):
        if sizes[_root(parents, run)] < fewest:
            small[runs[run, 0] : runs[run, 1]] = True
