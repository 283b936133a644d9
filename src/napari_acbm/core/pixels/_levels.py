"""Grey values as small integers, with a state for each pixel.

Integer levels make sums exact, and make one scene the same whatever its dtype, gain and offset.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._windows import Piece, Window, copy_window
from ..jit._compile import kernel
from ..jit._simd import Array
from ._filters import flags_within

# A pixel's state. FLAT marks fill and saturation, which are data but no evidence.
NO_DATA, OUTSIDE, FLAT = 1, 2, 4

SPAN = 1530  # levels between the dark and the bright percentile: 6 to each of 255 grey values
_PERCENTILES = (0.1, 5, 95, 99.9)
_LONGEST_TAIL = 24  # times the bulk's width: hot pixels must not squeeze the bulk into one level
_LARGEST_DIFFERENCE = 46_080  # over a block's side; squared, it still fits in int32


@dataclass(frozen=True)
class Scale:
    """Maps `dark` to `-span / 2` and `bright` to `span / 2`, for blocks of side `block`."""

    dark: float
    bright: float
    block: int = 9

    @classmethod
    def fit(cls, values: np.ndarray, block: int = 9) -> "Scale":
        if not values.size:
            return cls(0.0, 1.0, block)
        dark, low, high, bright = map(float, np.percentile(values, _PERCENTILES, method="nearest"))
        if tail := _LONGEST_TAIL * (high - low):
            dark, bright = max(dark, low - tail), min(bright, high + tail)
        if dark == bright:
            dark, bright = float(values.min()), float(values.max())
        return cls(dark, bright if bright > dark else dark + max(abs(dark), 1), block)

    @property
    def span(self) -> int:
        return SPAN if self.block <= 9 else 2 * SPAN // 3

    @property
    def limit(self) -> int:
        return _LARGEST_DIFFERENCE // (2 * max(self.block, 9))


class Levels(NamedTuple):
    """int16 levels, 0 where there is no data, and uint8 states, over a window of an image."""

    values: np.ndarray
    state: np.ndarray
    window: Window

    def cut(self, window: Window) -> "Levels":
        if window == self.window:
            return self
        values = copy_window(self.values, self.window, window, 0)
        return Levels(values, copy_window(self.state, self.window, window, OUTSIDE), window)

    def block_state(self, block: int = 9) -> np.ndarray:
        return block_state(self.state, block)


def block_state(state: np.ndarray, block: int = 9) -> np.ndarray:
    """Every state that the block around each pixel touches."""
    radius = block // 2
    state = flags_within(state, radius, radius)
    state[:radius] = state[-radius:] = state[:, :radius] = state[:, -radius:] = OUTSIDE
    return state


def quantise(piece: Piece, window: Window, scale: Scale) -> Levels:
    values, state = np.empty(window.shape, np.int16), np.empty(window.shape, np.uint8)
    # Halved first, so that the extremes of float64 do not overflow.
    gain = scale.span / 2 / (scale.bright / 2 - scale.dark / 2)
    pixels = piece.cut(window).ravel()
    _to_levels(
        pixels, scale.dark, gain, scale.span // 2, scale.limit, values.ravel(), state.ravel()
    )
    inside = window.overlap(Window.whole(piece.image_shape))
    if inside != window:
        state = copy_window(state[inside.inside(window)], inside, window, OUTSIDE)
    _mark_flat(values, state, scale.block)
    return Levels(values, state, window)


def quantise_sites(sites: list[Piece], scale: Scale) -> list[Levels]:
    """`quantise` for many small pieces of one shape, in one go."""
    height, width = sites[0].pixels.shape
    stack = np.full((len(sites), height + 1, width), np.nan, sites[0].pixels.dtype)
    stack[:, :height] = [site.pixels for site in sites]
    joined = Piece.whole(stack.reshape(-1, width))
    values, state = (a.reshape(stack.shape) for a in quantise(joined, joined.window, scale)[:2])
    return [Levels(values[i, :height], state[i, :height], s.window) for i, s in enumerate(sites)]


@kernel
def _to_levels(
    pixels: Array, dark: float, gain: float, centre: int, limit: int, values: Array, state: Array
) -> None:
    for i in range(pixels.size):
        # Just past a half: 8-bit values then never fall where float noise could tip the rounding.
        level = (pixels[i] - dark) * gain + (limit - centre + 0.501)
        known = np.isfinite(pixels[i])
        level = min(max(level if known and level == level else limit, 0.0), 2.0 * limit)
        values[i] = np.int32(level) - limit
        state[i] = 0 if known else NO_DATA


def _mark_flat(values: np.ndarray, state: np.ndarray, block: int) -> None:
    """Mark constant blocks, and all that they join at the same level, such as a wedge's tip.

    Untagged fill has the same outline in both images, which would otherwise match.
    """
    uneven = np.ones(values.shape, np.uint8)
    _find_uneven(values.ravel(), state.ravel(), values.shape[1], uneven.ravel())
    uneven[:, -1] = 1
    radius = block // 2
    constant = flags_within(uneven, radius, radius - 1) == 0
    constant[:radius] = constant[-radius:] = constant[:, :radius] = constant[:, -radius:] = False
    if constant.any():
        pending = np.empty(values.size, np.int64)
        _flood(values.ravel(), state.ravel(), values.shape[1], constant.ravel(), pending)


@kernel
def _find_uneven(values: Array, state: Array, width: int, uneven: Array) -> None:
    below, state_below = values[width:], state[width:]
    for i in range(below.size - 1):
        here = values[i]
        steps = (here ^ values[i + 1]) | (here ^ below[i]) | (here ^ below[i + 1])
        unknown = state[i] | state[i + 1] | state_below[i] | state_below[i + 1]
        uneven[i] = (steps | unknown) != 0


@kernel
def _flood(values: Array, state: Array, width: int, seeds: Array, pending: Array) -> None:
    count = 0
    for i in range(values.size):
        if seeds[i]:
            state[i], pending[count], count = FLAT, i, count + 1
    while count:
        count -= 1
        i = pending[count]
        x = i % width
        for j in (i - width, i + width, i - (x > 0), i + (x < width - 1)):
            if 0 <= j < values.size and state[j] == 0 and values[j] == values[i]:
                state[j], pending[count], count = FLAT, j, count + 1
