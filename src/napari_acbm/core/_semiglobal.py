"""The proposal: semi-global matching along four paths, on 8-bit costs."""

from typing import Any, NamedTuple

import numpy as np

from ._compile import inlined, kernel
from ._costs import LANES
from ._simd import (
    add_saturated,
    average,
    first_true,
    full,
    load,
    minimum,
    slide,
    smallest,
    store,
)

SMALL_STEP = 28  # P1, the penalty for a step of one disparity
JUMP = 175  # P2, the penalty for a larger one, where the image is smooth
EDGE_RELIEF = 1.0  # how fast P2 falls with the grey step, counted in typical gradients
SUBPIXELS = 8
_NO_VOTE = -1


class Proposal(NamedTuple):
    """Maps of the left array's shape; `right_shift` has the right array's."""

    shift: np.ndarray  # int16, in 1 / SUBPIXELS of a pixel
    uniqueness: np.ndarray  # int16, 256 x (1 - best cost / best cost more than a step away)
    right_shift: np.ndarray  # int16: the shift of the best left pixel to choose it, or -1
    costs: np.ndarray  # uint8 aggregated costs, inside the apron


def propose(
    volume: np.ndarray, left: np.ndarray, shifts: int, typical_gradient: float, apron: int
) -> Proposal:
    """Aggregate the cost volume of the `left` levels, and pick each pixel's best shift."""
    _, columns, depth = volume.shape
    steps = np.arange(2**13) * (EDGE_RELIEF / typical_gradient)
    jumps = np.maximum(JUMP / (1 + steps), SMALL_STEP).astype(np.uint8)
    shift, uniqueness = np.zeros((2, *left.shape), np.int16)
    right_shift = np.full((left.shape[0], left.shape[1] + depth), _NO_VOTE, np.int16)
    proposal = Proposal(shift, uniqueness, right_shift, np.empty_like(volume))
    # One vertical path for each column, then the horizontal path. A wall follows the last shift.
    paths = np.full((columns + 1, depth + LANES), 255, np.uint8)
    row, votes = np.empty((columns, depth), np.uint8), np.empty(right_shift.shape[1], np.int16)
    for direction in (1, -1):
        paths[:, :depth] = 0
        lowest = np.zeros(columns + 1, np.uint8)
        _sweep(volume, left, jumps, apron, direction, shifts, paths, lowest, row, votes, proposal)
    return proposal


@inlined
def _extend(before: Any, here: Any, after: Any, lowest: int, jump: int, cost: Any) -> Any:
    """A path's costs one pixel on, from its costs at these shifts and at the lanes around them."""
    beside = minimum(slide(before, here, 15), slide(here, after, 1))
    best = minimum(here, add_saturated(beside, SMALL_STEP))
    return add_saturated(minimum(best - lowest, jump), cost)


@inlined
def _advance(
    costs: Any, x: int, jump_down: int, jump_across: int, paths: Any, lowest: Any, out: Any
) -> None:
    """Take column `x`'s vertical path and the horizontal one a step on, and store their mean."""
    row_path = costs.shape[0]
    wall = full(LANES, 255, np.uint8)
    down_before, down, down_lowest = wall, load(paths, (x, 0), LANES), wall
    across_before, across, across_lowest = wall, load(paths, (row_path, 0), LANES), wall
    was_down, was_across = lowest[x], lowest[row_path]
    for k in range(0, costs.shape[1], LANES):
        cost = load(costs, (x, k), LANES)
        down_after = load(paths, (x, k + LANES), LANES)
        across_after = load(paths, (row_path, k + LANES), LANES)
        vertical = _extend(down_before, down, down_after, was_down, jump_down, cost)
        horizontal = _extend(across_before, across, across_after, was_across, jump_across, cost)
        store(paths, (x, k), vertical)
        store(paths, (row_path, k), horizontal)
        store(out, (x, k), average(vertical, horizontal))
        down_lowest = minimum(down_lowest, vertical)
        across_lowest = minimum(across_lowest, horizontal)
        down_before, down, across_before, across = down, down_after, across, across_after
    lowest[x], lowest[row_path] = smallest(down_lowest), smallest(across_lowest)


@inlined
def _lowest_cost(costs: Any, x: int) -> int:
    lowest = load(costs, (x, 0), LANES)
    for k in range(LANES, costs.shape[1], LANES):
        lowest = minimum(lowest, load(costs, (x, k), LANES))
    return smallest(lowest)


@inlined
def _find_winners(row: Any, costs: Any, winners: Any) -> None:
    """Merge this sweep's `row` with the first sweep's `costs`, into both, and find the minima."""
    for x in range(costs.shape[0]):
        lowest = full(LANES, 255, np.uint8)
        for k in range(0, costs.shape[1], LANES):
            merged = average(load(row, (x, k), LANES), load(costs, (x, k), LANES))
            store(costs, (x, k), merged)
            store(row, (x, k), merged)
            lowest = minimum(lowest, merged)
        best = smallest(lowest)
        for k in range(0, costs.shape[1], LANES):
            lane = first_true(load(costs, (x, k), LANES) == best)
            if lane < LANES:
                winners[x] = k + lane
                break


@inlined
def _judge_winners(
    row: Any, shifts: int, votes: Any, shift: Any, uniqueness: Any, right_shift: Any
) -> None:
    """Fit a V to each minimum, let it vote in the right view, and compare it with its rival."""
    votes[:] = 256
    for x in range(row.shape[0]):
        k = np.uint64(min(shift[x], shifts - 1))
        first, last = np.uint64(max(np.int64(k) - 1, 0)), np.uint64(min(k + 1, shifts - 1))
        best, below, above = np.int32(row[x, k]), np.int32(row[x, first]), np.int32(row[x, last])
        fraction = np.float32(below - above) / np.float32(max(max(below, above) - best, 1))
        shift[x] = (
            np.int32(SUBPIXELS * (np.float32(k) + 0.5 * fraction) + SUBPIXELS + 0.5) - SUBPIXELS
        )
        uniqueness[x] = best
        target = np.uint64(x) + k
        right_shift[target] = k if best < votes[target] else right_shift[target]
        votes[target] = min(best, votes[target])
        row[x, first] = row[x, k] = row[x, last] = 255
    for x in range(row.shape[0]):
        rival = np.float32(_lowest_cost(row, x))
        uniqueness[x] = (
            np.float32(256) * (rival - np.float32(uniqueness[x])) / max(rival, np.float32(1))
        )


@kernel
def _sweep(
    volume: Any,
    left: Any,
    jumps: Any,
    apron: int,
    direction: int,
    shifts: int,
    paths: Any,
    lowest: Any,
    row: Any,
    votes: Any,
    proposal: Proposal,
) -> None:
    """Down and rightward for `direction` 1; then up and leftward for -1, which also decides."""
    rows, columns, depth = volume.shape
    for i in range(rows):
        y = i if direction > 0 else rows - 1 - i
        out = proposal.costs[y] if direction > 0 else row
        costs, here, above = volume[y], left[y + apron], left[y + apron - direction]
        paths[columns, :depth], lowest[columns] = 0, 0
        for j in range(columns):
            x = j if direction > 0 else columns - 1 - j
            level = here[np.uint64(x + apron)]
            down = jumps[np.uint64(abs(level - above[np.uint64(x + apron)]))]
            across = jumps[np.uint64(abs(level - here[np.uint64(x + apron - direction)]))]
            _advance(costs, np.uint64(x), down, across, paths, lowest, out)
        if direction < 0:
            shift, uniqueness = proposal.shift[y + apron], proposal.uniqueness[y + apron]
            right_shift = proposal.right_shift[y + apron]
            _find_winners(row, proposal.costs[y], shift[apron:])
            _judge_winners(
                row, shifts, votes, shift[apron:], uniqueness[apron:], right_shift[apron:]
            )
