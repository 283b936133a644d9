"""The guided method on one cell: propose, refine, test, guard."""

import math
from functools import reduce

import numpy as np

from .._job import Job
from .._rejection import Rejection
from .._verdicts import Matches, exceeds
from .._windows import Piece, Slices, Window, copy_window
from ..jit._compile import kernel
from ..jit._simd import Array
from ..pixels import _self_similarity
from ..pixels._filters import median3
from ..pixels._levels import NO_DATA
from . import _evidence, _guards
from ._claims import Given, Proposed
from ._costs import cost_volume, features
from ._descriptors import BLOCK, shared_bits
from ._frame import APRON, Frame, with_margin
from ._narrowing import search_range
from ._semiglobal import SUBPIXELS, propose

LIKENESS = 0.9  # the least correlation that makes a repeat, however poor the match
AGREEMENT = 1.0  # pixels between a given disparity and the proposal


class GuidedCell:
    """Tests the disparities that `source` claims over `cell`. Keeps what the inspector shows."""

    def __init__(
        self, left: Piece, right: Piece, cell: Window, job: Job, source: Proposed | Given
    ) -> None:
        self.cell, self.job = cell, job
        searched = search_range(left, right, with_margin(cell, job), job)
        self.frame = Frame(left, right, cell, job, *source.covered(cell, job, *searched))
        self._propose()
        self.claim = source.claim(self.frame, self.own_shift, job)
        self._test()

    def _propose(self) -> None:
        frame, model = self.frame, self.job.model
        left = features(frame.left, model.left_gradient)
        volume = cost_volume(left, features(frame.right, model.right_gradient), frame.shifts, APRON)
        self.proposal = propose(volume, frame.left.values, frame.shifts, model.left_gradient, APRON)
        last = (frame.shifts - 1) * SUBPIXELS
        self.own_shift = median3(_extend_over_apron(self.proposal.shift.clip(0, last)))

    def _test(self) -> None:
        """Count the bits of every block that the cell pools, at its nearest half pixel."""
        frame, reach = self.frame, _evidence.POOLING_REACH
        halves = (2 * self.claim.exact + np.float32(0.5)).astype(np.int16)
        self.halves = halves.clip(1, 2 * frame.shifts - 3)
        self.left_state = frame.left.block_state()
        self.state = self.left_state.copy()
        _add_matched_state(frame.right.block_state(), self.halves, self.state)
        self.bits = np.zeros(frame.window.shape, np.uint8)
        tested = self.cell.grown(reach, reach).overlap(frame.proposed).inside(frame.window)
        if self.job.model.ranks is not None:
            rows, columns = (np.arange(part.start, part.stop, dtype=np.int32) for part in tested)
            matched = 2 * columns + self.halves[tested]
            images = frame.left.values, frame.right_halves
            self.bits[tested] = shared_bits(*images, rows, columns, matched, self.job.model.ranks)
            self.bits *= self.state == 0

    @property
    def log_tests(self) -> np.float32:
        tests = _evidence.number_of_tests(self.job.pixel_factor, self.job.disparities)
        return np.float32(math.log10(tests))

    def blocks_around(self, window: Window) -> tuple[_evidence.Blocks, Slices]:
        """The blocks that a window pools, and where the window lies among them."""
        around = window.grown(_evidence.POOLING_REACH, _evidence.POOLING_REACH)
        around = around._replace(right=around.right + 15)
        maps = (
            self.bits,
            self.halves,
            self.state == 0,
            self.claim.fit.correlation,
            self.claim.fit.misfit,
        )
        cut = (copy_window(values, self.frame.window, around, 0) for values in maps)
        return _evidence.Blocks(*cut), window.inside(around)

    def _self_similar(self) -> np.ndarray:
        frame, fit = self.frame, self.claim.fit
        repeat = _self_similarity.closest_repeat(
            frame.strip, self.cell, frame.repeat_radius, BLOCK, zero_mean=True
        )
        # With the gains equalised, two blocks' zero-mean SSD is 2 * energy * (1 - correlation).
        correlation = np.maximum(fit.correlation[frame.inner], np.float32(LIKENESS))
        similar = repeat <= 2 * fit.energy[frame.inner] * (1 - correlation)
        return similar & self.claim.testable[frame.inner]

    def _guarded(self) -> dict[Rejection, np.ndarray]:
        """The pixels of the whole frame that fail each guard."""
        disagrees = _guards.right_view_disagrees(self.claim.shift, self.proposal.right_shift)
        failed = {
            Rejection.LEFT_RIGHT: disagrees & self.claim.testable,
            Rejection.OUT_OF_RANGE: self.claim.out_of_range,
        }
        if guards := _guards.GUARDS[self.job.options.strictness]:
            uniqueness = _guards.mean_uniqueness(self.proposal.uniqueness)
            failed[Rejection.AMBIGUOUS] = (uniqueness <= guards.uniqueness) | self.is_contradicted()
            failed[Rejection.DEPTH_EDGE] = _guards.on_depth_edge(self.own_shift, guards)
        return failed

    def is_contradicted(self) -> np.ndarray:
        """Where the claim lies apart from the proposal."""
        return np.abs(self.claim.shift - self.own_shift) > AGREEMENT * SUBPIXELS

    def matches(self) -> Matches:
        options, claim, inner = self.job.options, self.claim, self.frame.inner
        log_nfa = _evidence.log_probability(*self.blocks_around(self.cell)) + self.log_tests
        log_nfa[~claim.testable[inner]] = np.nan
        matches = Matches(claim.disparity[inner], log_nfa)
        state = np.where(claim.testable[inner], self.state[inner], self.left_state[inner])
        state[~np.isfinite(matches.candidate)] |= NO_DATA
        matches.fail_by_state(state)
        if options.meaningful_test:
            matches.failed[Rejection.NOT_MEANINGFUL] = exceeds(matches.log_nfa, options.epsilon)
        if options.self_similarity_test:
            matches.failed[Rejection.SELF_SIMILAR] = self._self_similar()
        guarded = self._guarded()
        matches.failed |= {code: failed[inner] for code, failed in guarded.items()}
        if _guards.GUARDS[options.strictness]:
            # An island may go on beyond the cell, where the local tests stand in for them all.
            kept = _evidence.has_own_evidence(self.bits)
            kept &= ~reduce(np.logical_or, guarded.values())
            kept[inner] = matches.passed()
            isolated = _guards.in_small_island(kept, _guards.SMALLEST_ISLAND)
            matches.failed[Rejection.ISOLATED] = isolated[inner]
        return matches


def _extend_over_apron(values: np.ndarray) -> np.ndarray:
    values[:APRON], values[-APRON:] = values[APRON], values[-APRON - 1]
    values[:, :APRON], values[:, -APRON:] = values[:, APRON, None], values[:, -APRON - 1, None]
    return values


@kernel
def _add_matched_state(right_state: Array, halves: Array, state: Array) -> None:
    for y in range(state.shape[0]):
        for x in range(state.shape[1]):
            before, after = x + (halves[y, x] >> 1), x + ((halves[y, x] + 1) >> 1)
            state[y, x] |= right_state[y, np.uint64(before)] | right_state[y, np.uint64(after)]
