"""Sparse matches, searched along rows and columns, and validated a contrario."""

import math
from typing import NamedTuple

import numpy as np

from ._costs import census
from ._descriptors import BLOCK, RADIUS, shared_bits
from ._evidence import exact_tail, log_gamma_tail
from ._filters import flags_within, window_sum
from ._levels import Levels
from ._patch_search import LANES, search_patches
from ._resampling import cubic
from ._windows import Window

SIDE = 2 * BLOCK  # a patch is four blocks
RIM = 3  # around it, for interpolation and gradients
EPSILON = 0.01  # false matches expected among all the points of a search
_SAMPLES = (6, 6, 3)
_DISTINCT = 0.85


class Candidates(NamedTuple):
    """The best matches of some left patches. Each field has one entry for each."""

    row: np.ndarray  # of the patch's centre in the left image
    column: np.ndarray
    disparity: np.ndarray
    row_offset: np.ndarray
    left: np.ndarray  # the patches with their rims
    right: np.ndarray

    def where(self, chosen: np.ndarray) -> "Candidates":
        return Candidates(*(values[chosen] for values in self))


def pick_corners(site: Levels, spacing: int) -> np.ndarray:
    """In each `spacing` columns, the patch with most texture both ways: its (n, 2) corner."""
    height, width = site.values.shape
    rows, columns = (
        np.arange(RIM, height - SIDE - RIM + 1, 4),
        np.arange(RIM, width - SIDE - RIM + 1, 4),
    )
    if not rows.size or not columns.size:
        return np.empty((0, 2), np.int64)
    values = site.values.astype(np.float32)
    down, across = (np.roll(values, -1, axis) - np.roll(values, 1, axis) for axis in (0, 1))
    centres = np.ix_(rows + SIDE // 2, columns + SIDE // 2)
    xx, yy, xy = (window_sum(p, 6)[centres] for p in (across * across, down * down, across * down))
    strength = (xx * yy - xy * xy) / (xx + yy + 1)
    strength[_patch_state(site)[np.ix_(rows, columns)] != 0] = -1
    corners = []
    for start in range(0, len(columns), spacing // 4):
        part = strength[:, start : start + spacing // 4]
        i, j = np.unravel_index(part.argmax(), part.shape)
        if part[i, j] >= 0:
            corners.append((rows[i], columns[start + j]))
    return np.array(corners, np.int64).reshape(-1, 2)


def _patch_state(levels: Levels) -> np.ndarray:
    return flags_within(levels.state, RIM, SIDE + RIM - 1)


def _patches(image: np.ndarray, corners: np.ndarray) -> np.ndarray:
    offsets = np.arange(-RIM, SIDE + RIM)
    return image[(corners[:, :1] + offsets)[:, :, None], (corners[:, 1:] + offsets)[:, None, :]]


def find_candidates(
    site: Levels, corners: np.ndarray, right: Levels, rows: np.ndarray, row_reach: int
) -> Candidates:
    """Search every column of `right`, within `row_reach` of each patch's offset in `rows`."""
    shifts = 2 * row_reach + 1, right.values.shape[1] - SIDE - 2 * RIM + 1
    room = right.window._replace(right=right.window.right + LANES)
    right = right.cut(room)
    tops = corners[:, 0] + site.window.top + rows - row_reach - right.window.top
    starts = np.stack([tops, np.full_like(tops, RIM)], axis=1)
    # Samples sit at the centres of the patch's 3 x 3 squares.
    found = search_patches(
        census(site.values), census(right.values), corners + 1, starts + 1, _SAMPLES, shifts
    )
    matched = starts + np.stack([found.row, found.column], axis=1)
    clean = ~_patches(right.state, matched).any(axis=(1, 2))
    here = np.add(corners, (site.window.top, site.window.left))
    there = np.add(matched, (right.window.top, right.window.left))
    candidates = Candidates(
        row=here[:, 0] + (SIDE - 1) / 2,
        column=here[:, 1] + (SIDE - 1) / 2,
        disparity=here[:, 1] - there[:, 1],
        row_offset=there[:, 0] - here[:, 0],
        left=_patches(site.values, corners),
        right=_patches(right.values, matched),
    )
    return candidates.where(clean & (found.cost < _DISTINCT * found.rival))


def search_window(
    site: Window, rows: tuple[int, int], disparities: tuple[int, int], width: int
) -> Window:
    """The part of the right image that holds every candidate of a site's patches."""
    left, right = max(site.left - disparities[1], 0), min(site.right - disparities[0], width)
    return Window(
        site.top + rows[0], site.bottom + rows[1], left, max(right, left + SIDE + 2 * RIM)
    )


def is_meaningful(candidates: Candidates, ranks: np.ndarray, tests: int) -> np.ndarray:
    """The pooled test of a patch's four blocks, against all the `tests` that the search made."""
    left, right = (
        np.ascontiguousarray(patches[:, RIM:-RIM, RIM:-RIM].transpose(1, 0, 2)).reshape(SIDE, -1)
        for patches in (candidates.left, candidates.right)
    )
    rows, columns = np.arange(RADIUS, SIDE, BLOCK), np.arange(RADIUS, left.shape[1], BLOCK)
    bits = shared_bits(
        left, right.repeat(2, axis=1), rows, columns, np.tile(2 * columns, (2, 1)), ranks
    )
    nats = -np.log(exact_tail()[bits]).reshape(2, -1, 2).sum(axis=(0, 2))
    return log_gamma_tail(4, nats) + math.log10(tests) <= math.log10(EPSILON)


def refined_row_offsets(candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
    """Each match's sub-pixel row offset and its variance, by two steps of Gauss-Newton.

    The disparity's slope, the gain and the offset are fitted too, so that they do not leak into it.
    """
    left, right = (patches.astype(np.float32) for patches in (candidates.left, candidates.right))
    inner = np.s_[:, RIM:-RIM, RIM:-RIM]
    down, across = (_derivative(left, axis)[inner] for axis in (1, 2))
    ramp = np.linspace(-1, 1, SIDE, dtype=np.float32)
    own = left[inner] - left[inner].mean(axis=(1, 2), keepdims=True)
    terms = [down, across, across * ramp, across * ramp[:, None], own, np.ones_like(own)]
    design = np.stack(terms, axis=1).reshape(len(own), len(terms), -1).astype(np.float64)
    inverse = np.linalg.inv(design @ design.transpose(0, 2, 1) + 1e-3 * np.eye(len(terms)))
    moved = np.zeros((len(own), 2))
    for _ in range(2):
        sampled = _shifted(_shifted(right, moved[:, 0]).transpose(0, 2, 1), moved[:, 1])
        target = sampled.transpose(0, 2, 1).reshape(len(own), -1, 1)
        solved = inverse @ (design @ target)
        gain = np.maximum(solved[:, 4], 1e-3)
        moved = np.clip(moved - solved[:, :2, 0] / gain, -0.99, 0.99)
    residual = (target - design.transpose(0, 2, 1) @ solved)[..., 0] / gain
    return candidates.row_offset + moved[:, 0], residual.var(axis=1) * inverse[:, 0, 0]


def _derivative(patches: np.ndarray, axis: int) -> np.ndarray:
    near = np.roll(patches, -1, axis) - np.roll(patches, 1, axis)
    return (8 * near - (np.roll(patches, -2, axis) - np.roll(patches, 2, axis))) / 12


def _shifted(patches: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The patches' inner rows, read `shift` (within one pixel) further down."""
    whole = np.floor(shift).astype(int)
    rows = whole[:, None] + np.arange(RIM, RIM + SIDE)
    taps = (patches[np.arange(len(patches))[:, None], rows + tap] for tap in range(-1, 3))
    return cubic.py_func(*taps, (shift - whole).astype(np.float32)[:, None, None])
