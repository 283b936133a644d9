"""Work out one pixel's explanation from its cell."""

import math
from typing import NamedTuple

import numpy as np

from .._geometry import row_offset_at
from .._rejection import MEANINGS, Rejection
from .._verdicts import Matches
from .._windows import Window
from ..guided import _descriptors, _evidence, _guards
from ..guided._cell import GuidedCell
from ..guided._frame import APRON
from ..guided._semiglobal import SUBPIXELS
from ..paper import _definitions
from ..paper._cell import PaperCell
from ..pixels._levels import NO_DATA, OUTSIDE
from ._explanation import Explanation, Verdict

_PASSED = {
    Rejection.NO_DATA: "Both blocks have data.",
    Rejection.BORDER: "Both blocks lie inside their images.",
    Rejection.NOT_MEANINGFUL: "Chance does not explain the match.",
    Rejection.SELF_SIMILAR: "The pattern does not repeat along the row.",
    Rejection.LEFT_RIGHT: "The right view agrees.",
    Rejection.OUT_OF_RANGE: "The best match lies inside the range.",
    Rejection.AMBIGUOUS: "No other disparity comes close.",
    Rejection.DEPTH_EDGE: "The depth is smooth around it.",
    Rejection.ISOLATED: "It belongs to a large group of matches.",
}


class _Evidence(NamedTuple):
    left_block: np.ndarray = np.empty((0, 0))
    right_block: np.ndarray = np.empty((0, 0))
    disparities: np.ndarray = np.empty(0)
    log_nfa_curve: np.ndarray = np.empty(0)
    cost_curve: np.ndarray = np.empty(0)
    probabilities: np.ndarray = np.empty(0)


def explain(work: GuidedCell | PaperCell, matches: Matches, row: int, column: int) -> Explanation:
    job, at = work.job, (row - work.cell.top, column - work.cell.left)
    disparity, log_nfa, code = (values[at].item() for values in matches.outputs()[:3])
    tested = not math.isnan(log_nfa)
    candidate = float(matches.candidate[at]) if tested else math.nan
    if not tested:
        evidence = _Evidence()
    elif isinstance(work, GuidedCell):
        evidence = _guided_evidence(
            work, row - work.frame.window.top, column - work.frame.window.left
        )
    else:
        evidence = _paper_evidence(work, row, column, round(candidate))
    levels = _descriptors.LEVELS if isinstance(work, GuidedCell) else job.options.levels
    matched_row = row + row_offset_at(job.geometry, job.right_shape, row, column - candidate)
    return Explanation(
        rejection=Rejection(code),
        disparity=disparity,
        log_nfa=log_nfa,
        verdicts=tuple(_verdict(work, matches, at, test, log_nfa) for test in _PASSED),
        candidate=candidate,
        match_position=(matched_row, column - candidate),
        log_epsilon=math.log10(job.options.epsilon),
        quantised=_definitions.quantised_probabilities(evidence.probabilities, levels),
        **evidence._asdict(),
    )


def _verdict(
    work: GuidedCell | PaperCell,
    matches: Matches,
    at: tuple[int, int],
    test: Rejection,
    log_nfa: float,
) -> Verdict:
    if test not in matches.failed:
        return Verdict(test, None, "These options leave this test out.")
    failed = bool(matches.failed[test][at])
    if math.isnan(log_nfa) and test > Rejection.BORDER:
        if test == Rejection.OUT_OF_RANGE == matches.outputs()[2][at]:
            return Verdict(test, False, "The given disparity lies outside the range.")
        return Verdict(test, None, "There was no match to test.")
    if test == Rejection.ISOLATED and not (failed or matches.passed()[at]):
        return Verdict(test, None, "Only matches that pass the other tests are grouped.")
    if test == Rejection.AMBIGUOUS:
        for why, doubted in matches.doubts.items():
            if doubted[at]:
                return Verdict(test, False, why)
    text = MEANINGS[test] if failed else _PASSED[test]
    if test == Rejection.NOT_MEANINGFUL:
        text += f" NFA {_power_of_ten(log_nfa)}, epsilon {work.job.options.epsilon:g}."
    elif test == Rejection.AMBIGUOUS and isinstance(work, GuidedCell):
        guards = _guards.GUARDS[work.job.options.strictness]
        margin = _guards.mean_uniqueness(work.proposal.uniqueness)[work.frame.inner][at]
        if work.is_contradicted()[work.frame.inner][at]:
            proposed = work.frame.top - work.own_shift[work.frame.inner][at] / SUBPIXELS
            text = f"The images propose another disparity, about {round(proposed)}."
        elif guards:
            text += f" Its lead is {margin:.0%}, and must pass {guards.uniqueness:.0%}."
    return Verdict(test, not failed, text)


def _power_of_ten(exponent: float) -> str:
    return f"{10**exponent:.2g}" if abs(exponent) < 3 else f"1e{exponent:+.0f}"


def _guided_evidence(work: GuidedCell, y: int, x: int) -> _Evidence:
    ranks, radius = work.job.model.ranks, _descriptors.RADIUS
    centre = 2 * x + int(work.halves[y, x])
    left = work.frame.left.values[y - radius : y + radius + 1, x - radius : x + radius + 1].copy()
    right = work.frame.right_halves[y - radius : y + radius + 1]
    right = right[:, centre - 2 * radius : centre + 2 * radius + 1 : 2].copy()
    halves = np.arange(2 * work.frame.shifts - 3, 0, -1)
    bits, probabilities = np.zeros(len(halves), np.uint8), np.empty(0)
    if ranks is not None and work.left_state[y, x] == 0:
        images, columns = (work.frame.left.values, work.frame.right_halves), np.full(len(halves), x)
        bits = _descriptors.shared_bits(
            *images, np.array([y]), columns, 2 * x + halves[None], ranks
        )[0]
        state = work.frame.right.block_state()[y]
        bits *= (state[x + halves // 2] | state[x + (halves + 1) // 2]) == 0
        middle = np.array([radius])
        own, other = (
            _descriptors.block_bins(block, middle, middle)[0, 0] for block in (left, right)
        )
        if own[0] and other[0] and work.state[y, x] == 0:
            probabilities = _descriptors.resemblance_of_bins(own, other, ranks)
    costs = work.proposal.costs[y - APRON, x - APRON, : work.frame.shifts].astype(float)
    costs = np.interp(halves / 2, np.arange(work.frame.shifts), costs / max(costs.max(), 1))
    curve = _pooled_along_row(work, y, x, halves, bits)
    return _Evidence(left, right, work.frame.top - halves / 2, curve, costs, probabilities)


def _pooled_along_row(
    work: GuidedCell, y: int, x: int, halves: np.ndarray, bits: np.ndarray
) -> np.ndarray:
    """The log NFA that the pixel would have at each half pixel, among the same neighbours."""
    pixel = Window(y, y + 1, x, x + 1).moved(work.frame.window.top, work.frame.window.left)
    blocks, centre = work.blocks_around(pixel)
    curve = []
    for shared, shift in zip(bits, halves, strict=True):
        blocks.bits[centre], blocks.halves[centre] = shared, shift
        curve.append(_evidence.log_probability(blocks, centre)[0, 0])
    return np.array(curve) + work.log_tests


def _paper_evidence(work: PaperCell, row: int, column: int, disparity: int) -> _Evidence:
    options, model = work.job.options, work.job.model
    side, (low, high) = options.block_size, work.job.geometry.disparity_range
    pixel = Window(row, row + 1, column, column + 1)
    along = Window(row, row + 1, column - high, column - low + 1)
    left = work.left.cut(pixel.grown(side // 2, side // 2)).values.astype(float)
    right = _definitions.blocks(work.right.cut(along.grown(side // 2, side // 2)).values, side)[
        0, ::-1
    ]
    state = work.right.block_state(side)[along.inside(work.right.window)][0, ::-1]
    probabilities = np.ones((len(right), options.components))
    if (
        model.marginals is not None
        and not work.left.block_state(side)[pixel.inside(work.left.window)]
    ):
        own, others = (
            _definitions.coefficients(b, model.mean, model.components)
            for b in (left.ravel(), right)
        )
        for n, c in enumerate(_definitions.strongest_components(own, options.components)):
            probabilities[:, n] = _definitions.resemblance_with_ties(
                model.marginals[c], own[c], others[:, c]
            )
    probabilities[state != 0] = 1
    bits = -np.log2(_definitions.quantised_probabilities(probabilities, options.levels)).sum(axis=1)
    costs = _definitions.squared_distance(left.ravel(), right)
    missing = (state & (NO_DATA | OUTSIDE)) != 0
    curves = np.where(missing, np.nan, [work.log_nfa(bits), costs / max(costs[~missing].max(), 1)])
    best = disparity - low
    return _Evidence(
        left,
        right[best].reshape(side, side),
        np.arange(low, high + 1),
        curves[0],
        curves[1],
        probabilities[best],
    )
