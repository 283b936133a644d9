"""The fixed lattice of cells that every tiling is made of."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from ._job import Job
from ._outputs import Arrays
from ._result import Result
from ._verdicts import Matches
from ._windows import Piece, Pixels, Window
from .decoys._decoy import Claims
from .guided._cell import GuidedCell
from .guided._claims import Given, Proposed
from .guided._frame import APRON, MARGIN
from .paper._cell import PaperCell
from .pixels._resampling import row_reach

CELL = (256, 512)
_ROUNDING = 64  # windows are widened to whole vectors


# A cell frees tens of megabytes, which glibc would return to the system and fault back in for the
# next cell, at a tenth of the run time. Once it has freed one block this large, it keeps them.
np.empty(31 * 2**20, np.uint8)


def right_shift(job: Job) -> tuple[int, int]:
    """Where the right image is read from the left, so that no steady offset widens a halo."""
    return round(job.geometry.row_offset), -(sum(job.geometry.disparity_range) // 2)


def halo(job: Job) -> tuple[int, int]:
    """How many rows and columns a cell reads around itself, in either image."""
    rows = MARGIN[0] + APRON + row_reach(job.geometry, job.right_shape)
    return rows, MARGIN[1] + APRON + job.disparities + _ROUNDING


def cells(window: Window) -> Iterator[Window]:
    """The cells of a window that starts on the lattice."""
    for top in range(window.top, window.bottom, CELL[0]):
        for left in range(window.left, window.right, CELL[1]):
            yield Window(top, top + CELL[0], left, left + CELL[1]).overlap(window)


def match_cell(
    left: Pixels, right: Pixels, cell: Window, job: Job, given: Piece | None = None
) -> tuple[GuidedCell | PaperCell, Matches]:
    """The work that was done on a cell, and what came of it."""
    if job.options.method == "paper":
        paper = PaperCell(left, right, cell, job)
        return paper, paper.matches()
    work = GuidedCell(left, right, cell, job, Proposed() if given is None else Given(given))
    matches = work.matches()
    # All that were rated, so that no limit on the risk changes what a decoy explains.
    rated = matches.passed() if matches.risk is None else np.isfinite(matches.risk)
    claims = Claims(left, right, cell, job.geometry, matches.candidate, rated)
    for decoy in job.decoys:
        if (explained := decoy.explains(claims)) is not None:
            matches.doubt(decoy.why, explained)
    return work, matches


def match_window(
    left: Pixels, right: Pixels, window: Window, job: Job, given: Piece | None = None
) -> Arrays:
    """The outputs of a `Result` over `window`."""
    arrays = {name: np.empty(window.shape, dtype) for name, dtype, *_ in Result.outputs}
    for cell in cells(window):
        # Only the outputs are held, or one cell's work would stay in memory through the next.
        parts = match_cell(left, right, cell, job, given)[1].outputs()
        for array, part in zip_longest(arrays.values(), parts, fillvalue=np.nan):
            np.asarray(array)[cell.inside(window)] = part
    return arrays
