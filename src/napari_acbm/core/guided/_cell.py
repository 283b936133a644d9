"""The guided method on one cell: propose, refine, test, rate, guard."""

import math

import numpy as np

from .._job import Job
from .._rejection import Rejection
from .._verdicts import Matches, exceeds
from .._windows import Piece, Window
from ..pixels._levels import NO_DATA
from . import _guards
from ._claims import Given, Proposed
from ._evidence import number_of_tests, weigh
from ._frame import APRON, Frame, with_margin
from ._narrowing import search_range
from ._refinement import refine
from ._repeats import Repeats
from ._scales import matched_state, scales, test_blocks
from ._semiglobal import propose
from ._vouching import vouch
from .risk._clues import Known, window_sums
from .risk._rating import rate


class GuidedCell:
    """Tests the disparities that `source` claims over `cell`. Keeps what the inspector shows."""

    def __init__(
        self, left: Piece, right: Piece, cell: Window, job: Job, source: Proposed | Given
    ) -> None:
        self.cell, self.job, self.source, model = cell, job, source, job.model
        searched = search_range(left, right, with_margin(cell, job), job)
        self.frame = frame = Frame(left, right, cell, job, *source.covered(cell, job, *searched))
        self.proposal = propose(frame.left, frame.right, model.gradients, frame.shifts, APRON)
        self.claim = source.claim(frame, self.proposal, job)
        self.fit = refine(frame, self.claim.shift, model.gain)
        self.scales = list(scales(frame.left, frame.right, frame.right_halves))
        self.blocks = [test_blocks(scale, self.fit.shift, model.ranks) for scale in self.scales]
        self.support = vouch([weigh(blocks) for blocks in self.blocks], self.fit)
        self.repeats = Repeats.find(left, cell, frame, self.fit, job)
        self.occluded = _guards.right_view_disagrees(self.claim.shift, self.proposal.right_shift)
        sums = window_sums(
            self.claim.proposal, self.claim.shift, self.occluded, self.fit, self.support
        )
        self.known = Known(
            frame.left.values,
            self.fit,
            self.support,
            self.repeats.distance,
            sums,
            model.left_gradient,
        )

    @property
    def log_tests(self) -> np.float32:
        return np.float32(math.log10(number_of_tests(self.job.pixel_factor, self.job.disparities)))

    def tested(self) -> Matches:
        """The candidates, and the tests that no strictness turns off."""
        options, inner = self.job.options, self.frame.inner
        testable, refined = self.claim.testable[inner], self.frame.top - self.fit.shift[inner]
        log_nfa = self.support.log_probability[inner] + self.log_tests
        log_nfa[~testable] = np.nan
        matches = Matches(self.source.reported(self.cell, refined), log_nfa)
        state = matched_state(self.scales[0], self.fit.shift, self.claim.testable)[inner]
        state[~np.isfinite(matches.candidate)] |= NO_DATA
        matches.fail_by_state(state)
        if options.meaningful_test:
            matches.failed[Rejection.NOT_MEANINGFUL] = exceeds(log_nfa, options.epsilon)
        if options.self_similarity_test:
            matches.failed[Rejection.SELF_SIMILAR] = self.repeats.periodic & testable
        matches.failed[Rejection.LEFT_RIGHT] = self.occluded[inner] & testable
        matches.failed[Rejection.OUT_OF_RANGE] = self.claim.out_of_range[inner]
        return matches

    def matches(self) -> Matches:
        matches, inner = self.tested(), self.frame.inner
        rating = rate(self.known, inner)
        apart = np.abs(matches.candidate - (self.frame.top - self.fit.shift[inner]))
        risk, sigma = self.source.rated(rating.risk, rating.sigma, apart)
        # The model knows only matches that came this far.
        unrated = np.where(matches.passed(), np.float32(0), np.float32(np.nan))
        matches.risk, matches.sigma = risk + unrated, sigma + unrated
        _guards.guard(
            matches, rating.sigma, self.known, self.claim, self.repeats, inner, self.job.options
        )
        return matches
