"""The guided method on one cell: propose, refine, test, guard.

A cell reads a fixed margin around itself, so its result does not depend on how the image is tiled.
"""

import math
from functools import reduce
from typing import Any

import numpy as np

from .._job import Job
from .._rejection import Rejection
from .._verdicts import Matches, exceeds
from .._windows import Piece, Slices, Window, copy_window, round_up
from ..jit._compile import kernel
from ..pixels import _self_similarity
from ..pixels._filters import median3
from ..pixels._levels import NO_DATA, quantise
from ..pixels._resampling import at_half_pixels, corrected_levels
from . import _evidence, _guards
from ._costs import LANES, cost_volume, features
from ._descriptors import BLOCK, shared_bits
from ._narrowing import search_range
from ._refinement import refine
from ._semiglobal import SUBPIXELS, propose

MARGIN = (20, 24)  # where the paths start, and the pooled neighbours lie
APRON = 8  # beyond that, for blocks and filters
SHORTEST_REPEAT_SEARCH = 64  # however far a cell's range is narrowed
LIKENESS = 0.9  # the least correlation that makes a repeat, however poor the match
AGREEMENT = 1.0  # pixels between a given disparity and the proposal


class GuidedCell:
    """Matches `cell`, or validates the `given` disparities. Keeps what the inspector shows."""

    def __init__(
        self, left: Piece, right: Piece, cell: Window, job: Job, given: Piece | None = None
    ) -> None:
        self.cell, self.job = cell, job
        in_image = cell.grown(*MARGIN).overlap(Window.whole(job.shape))
        self.proposed = in_image.widened_to_multiple(LANES)
        self.frame = self.proposed.grown(APRON, APRON)
        self.inner = cell.inside(self.frame)
        self.given = None if given is None else given.cut(self.frame)
        self.low, self.high = self._covering_given(*search_range(left, right, in_image, job))
        # Shift 0 and the last one lie a step past the range, to recognise winners there.
        self.top, self.shifts = self.high + 1, self.high - self.low + 3
        self._read(left, right)
        self._propose()
        self._test()

    def _covering_given(self, low: int, high: int) -> tuple[int, int]:
        if self.given is None:
            return low, high
        lowest, highest = self.job.geometry.disparity_range
        self.testable = (self.given >= lowest - 0.5) & (self.given <= highest + 0.5)
        values = np.clip(self.given[self.testable], lowest, highest)
        return math.floor(values.min(initial=low)), math.ceil(values.max(initial=high))

    def _read(self, left: Piece, right: Piece) -> None:
        job = self.job
        self.repeat_radius = max(
            self.high - self.low, min(job.disparities - 1, SHORTEST_REPEAT_SEARCH)
        )
        self.strip = quantise(left, self.frame.grown(0, self.repeat_radius), job.model.left_scale)
        self.left = self.strip.cut(self.frame)
        facing = self.frame.moved(0, -self.top)
        facing = facing._replace(right=facing.right + round_up(self.shifts, LANES))
        self.right = corrected_levels(right, facing, job.model.right_scale, job.geometry)
        self.right_halves = at_half_pixels(self.right)

    def _propose(self) -> None:
        model = self.job.model
        planes = (
            features(self.left, model.left_gradient),
            features(self.right, model.right_gradient),
        )
        volume = cost_volume(*planes, self.shifts, APRON)
        self.proposal = propose(volume, self.left.values, self.shifts, model.left_gradient, APRON)
        last = (self.shifts - 1) * SUBPIXELS
        self.own_shift = median3(_extend_over_apron(self.proposal.shift.clip(0, last)))
        self.shift = self.own_shift
        if self.given is not None:
            given = np.rint((self.top - np.where(self.testable, self.given, 0)) * SUBPIXELS)
            self.shift = np.where(self.testable, given, self.own_shift).astype(np.int16)
        self.fit = refine(self.left, self.right_halves, self.shift, model.gain, APRON)

    def _test(self) -> None:
        """Count the bits of every block that the cell pools, at its nearest half pixel."""
        exact = self.fit.shift if self.given is None else self.shift * np.float32(1 / SUBPIXELS)
        self.halves = (2 * exact + np.float32(0.5)).astype(np.int16).clip(1, 2 * self.shifts - 3)
        self.state = self.left.block_state()
        _add_matched_state(self.right.block_state(), self.halves, self.state)
        self.bits = np.zeros(self.frame.shape, np.uint8)
        reach = _evidence.POOLING_REACH
        tested = self.cell.grown(reach, reach).overlap(self.proposed).inside(self.frame)
        if self.job.model.ranks is not None:
            rows, columns = (np.arange(part.start, part.stop, dtype=np.int32) for part in tested)
            matched = 2 * columns + self.halves[tested]
            images = self.left.values, self.right_halves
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
        maps = self.bits, self.halves, self.state == 0, self.fit.correlation, self.fit.misfit
        cut = (copy_window(values, self.frame, around, 0) for values in maps)
        return _evidence.Blocks(*cut), window.inside(around)

    def _log_nfa(self) -> np.ndarray:
        return _evidence.log_probability(*self.blocks_around(self.cell)) + self.log_tests

    def _self_similar(self) -> np.ndarray:
        repeat = _self_similarity.closest_repeat(
            self.strip, self.cell, self.repeat_radius, BLOCK, zero_mean=True
        )
        # With the gains equalised, two blocks' zero-mean SSD is 2 * energy * (1 - correlation).
        correlation = np.maximum(self.fit.correlation[self.inner], np.float32(LIKENESS))
        return repeat <= 2 * self.fit.energy[self.inner] * (1 - correlation)

    def _guarded(self) -> dict[Rejection, np.ndarray]:
        """The pixels of the whole frame that fail each guard."""
        half = SUBPIXELS // 2
        beyond = (self.shift < half) | (self.shift > (self.shifts - 1) * SUBPIXELS - half)
        failed = {
            Rejection.LEFT_RIGHT: _guards.right_view_disagrees(
                self.shift, self.proposal.right_shift
            ),
            Rejection.OUT_OF_RANGE: beyond if self.given is None else ~self.testable,
        }
        if guards := _guards.GUARDS[self.job.options.strictness]:
            uniqueness = _guards.mean_uniqueness(self.proposal.uniqueness)
            failed[Rejection.AMBIGUOUS] = uniqueness <= guards.uniqueness
            failed[Rejection.DEPTH_EDGE] = _guards.on_depth_edge(self.own_shift, guards)
            if self.given is not None:
                failed[Rejection.AMBIGUOUS] |= self.is_contradicted()
        return failed

    def is_contradicted(self) -> np.ndarray:
        """Where a given disparity lies apart from the proposal."""
        return np.abs(self.shift - self.own_shift) > AGREEMENT * SUBPIXELS

    def matches(self) -> Matches:
        options = self.job.options
        state = self.state[self.inner]
        if self.given is None:
            candidate = self.top - self.fit.shift[self.inner].clip(0.5, self.shifts - 1.5)
            matches = Matches(candidate, self._log_nfa())
        else:
            matches = Matches(self.given[self.inner], self._log_nfa())
            matches.log_nfa[~self.testable[self.inner]] = np.nan
            state = np.where(self.testable, self.state, self.left.block_state())[self.inner]
            state[~np.isfinite(matches.candidate)] |= NO_DATA
        matches.fail_by_state(state)
        if options.meaningful_test:
            matches.failed[Rejection.NOT_MEANINGFUL] = exceeds(matches.log_nfa, options.epsilon)
        if options.self_similarity_test:
            similar = self._self_similar()
            matches.failed[Rejection.SELF_SIMILAR] = (
                similar if self.given is None else similar & self.testable[self.inner]
            )
        guarded = self._guarded()
        if self.given is not None:
            guarded[Rejection.LEFT_RIGHT] &= self.testable
        matches.failed |= {code: failed[self.inner] for code, failed in guarded.items()}
        if _guards.GUARDS[options.strictness]:
            # An island may go on beyond the cell, where the local tests stand in for them all.
            kept = _evidence.has_own_evidence(self.bits)
            kept &= ~reduce(np.logical_or, guarded.values())
            kept[self.inner] = matches.passed()
            isolated = _guards.in_small_island(kept, _guards.SMALLEST_ISLAND)
            matches.failed[Rejection.ISOLATED] = isolated[self.inner]
        return matches


def _extend_over_apron(values: np.ndarray) -> np.ndarray:
    values[:APRON], values[-APRON:] = values[APRON], values[-APRON - 1]
    values[:, :APRON], values[:, -APRON:] = values[:, APRON, None], values[:, -APRON - 1, None]
    return values


@kernel
def _add_matched_state(right_state: Any, halves: Any, state: Any) -> None:
    for y in range(state.shape[0]):
        for x in range(state.shape[1]):
            before, after = x + (halves[y, x] >> 1), x + ((halves[y, x] + 1) >> 1)
            state[y, x] |= right_state[y, np.uint64(before)] | right_state[y, np.uint64(after)]
