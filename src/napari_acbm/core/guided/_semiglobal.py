"""The proposal: semi-global matching along four paths, on 8-bit costs."""

from typing import NamedTuple

import numpy as np

from ..jit._compile import inlined, kernel
from ..jit._simd import (
    Array,
    Arrays,
    Vector,
    add_saturated,
    average,
    convert,
    first_true,
    full,
    load,
    maximum,
    minimum,
    slide,
    smallest,
    store,
)
from ._costs import LANES

SMALL_STEP = 28  # P1, the penalty for a step of one disparity
JUMP = 175  # P2, the penalty for a larger one, where the image is smooth
EDGE_RELIEF = 1.0  # how fast P2 falls with the grey step, counted in typical gradients
SUBPIXELS = 8
_NO_VOTE = 2**31 - 1  # a vote is a cost above a shift; as a shift, this one reads -1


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
    right_shift = np.full((left.shape[0], left.shape[1] + depth), -1, np.int16)
    proposal = Proposal(shift, uniqueness, right_shift, np.empty_like(volume))
    scratch = (
        # One vertical path for each column, then the horizontal one. A wall ends each.
        np.full((columns + 1, depth + LANES), 255, np.uint8),
        np.empty(columns + 1, np.uint8),
        np.empty((columns, depth), np.uint8),
        np.empty(columns, np.int32),
        np.empty((4, columns), np.float32),
        np.empty(columns + depth, np.int32),
    )
    for direction in (1, -1):
        _sweep(volume, left, jumps, apron, direction, shifts, scratch, proposal)
    return proposal


@inlined
def _extend(
    before: Vector, here: Vector, after: Vector, lowest: int, jump: int, cost: Vector
) -> Vector:
    """A path's costs one pixel on, from its costs at these shifts and at the lanes around them."""
    beside = minimum(slide(before, here, 15), slide(here, after, 1))
    best = minimum(here, add_saturated(beside, SMALL_STEP))
    return add_saturated(minimum(best - lowest, jump), cost)


@inlined
def _advance(
    costs: Array, x: int, jump_down: int, jump_across: int, paths: Array, lowest: Array, out: Array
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
def _lowest_cost(costs: Array, x: int) -> int:
    lowest = load(costs, (x, 0), LANES)
    for k in range(LANES, costs.shape[1], LANES):
        lowest = minimum(lowest, load(costs, (x, k), LANES))
    return smallest(lowest)


@inlined
def _find_winners(row: Array, costs: Array, winners: Array) -> None:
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
def _set_winners_aside(
    row: Array, shifts: int, winners: Array, around: Array, votes: Array
) -> None:
    """Move the costs around each winner from `row` to `around`, and vote in the right view."""
    votes[:] = _NO_VOTE
    for x in range(row.shape[0]):
        k = min(winners[x], shifts - 1)
        before, at, after = (
            np.uint64(max(k - 1, 0)),
            np.uint64(k),
            np.uint64(min(k + 1, shifts - 1)),
        )
        best = row[x, at]
        around[0, x], around[1, x], around[2, x] = row[x, before], best, row[x, after]
        row[x, before] = row[x, at] = row[x, after] = 255
        target = np.uint64(x + k)
        votes[target] = min(votes[target], best << 16 | k)
    for x in range(row.shape[0]):
        around[3, x] = _lowest_cost(row, x)


@inlined
def _judge_winners(
    winners: Array, around: Array, votes: Array, y: int, apron: int, out: Proposal
) -> None:
    """Fit a V to each minimum, and compare it with its rival."""
    for x in range(0, winners.size, 8):
        before, best = load(around, (0, x), 8), load(around, (1, x), 8)
        after, rival = load(around, (2, x), 8), load(around, (3, x), 8)
        fraction = (before - after) / maximum(maximum(before, after) - best, 1)
        eighths = convert(fraction * (SUBPIXELS / 2) + (SUBPIXELS + 0.5), np.int32) - SUBPIXELS
        store(
            out.shift, (y, x + apron), convert(load(winners, x, 8) * SUBPIXELS + eighths, np.int16)
        )
        lead = convert((rival - best) * 256 / maximum(rival, 1), np.int32)
        store(out.uniqueness, (y, x + apron), convert(lead, np.int16))
    for x in range(0, votes.size, 8):
        store(out.right_shift, (y, x + apron), convert(load(votes, x, 8), np.int16))


@kernel
def _sweep(
    volume: Array,
    left: Array,
    jumps: Array,
    apron: int,
    direction: int,
    shifts: int,
    scratch: Arrays,
    proposal: Proposal,
) -> None:
    """Down and rightward for `direction` 1; then up and leftward for -1, which also decides."""
    rows, columns, depth = volume.shape
    paths, lowest, row, winners, around, votes = scratch
    paths[:, :depth], lowest[:] = 0, 0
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
            _find_winners(row, proposal.costs[y], winners)
            _set_winners_aside(row, shifts, winners, around, votes)
            _judge_winners(winners, around, votes, y + apron, apron, proposal)
