"""A procedural gigapixel pair of mountains. Nothing is stored: each window is computed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..io._raster import Raster
from .fractal import fractal, white_noise
from .pair import SamplePair

SIDE = 32768
LEVELS = 6
RELIEF = 128  # no disparity is further from 0

# The detail at each scale, from 1 pixel to 4096.
_TERRAIN = (0, 0, 0, 0, 0.002, 0.005, 0.013, 0.03, 0.07, 0.15, 0.3, 0.6, 1.1)
_GROUND = (0, 30, 20, 14, 10, 8, 6, 6, 6, 6)
_NOISE = 2

Painter = Callable[[int, range, range], np.ndarray]


def giant() -> SamplePair:
    """The 32768 x 32768 grey pair and its truth, as lazy pyramids."""
    left, right, truth = (
        Raster(tuple(_Level(paint, level, np.dtype(dtype)) for level in range(LEVELS)))
        for paint, dtype in ((_left, np.uint8), (_right, np.uint8), (_truth, np.float32))
    )
    return SamplePair(left, right, truth, disparity_range=(-RELIEF, RELIEF))


@dataclass(frozen=True)
class _Level:
    """One pyramid level, sliced like an array."""

    paint: Painter
    level: int
    dtype: np.dtype
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return SIDE >> self.level, SIDE >> self.level

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = [k for k in (key if isinstance(key, tuple) else (key,)) if k is not Ellipsis]
        rows, columns = (range(self.shape[0])[k] for k in [*keys, slice(None), slice(None)][:2])
        spans = [range(a, a + 1) if isinstance(a, int) else a for a in (rows, columns)]
        pixels = self._read(*spans)
        return pixels[tuple(0 if isinstance(a, int) else slice(None) for a in (rows, columns))]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:, :], dtype)

    def _read(self, rows: range, columns: range) -> np.ndarray:
        pixels = np.empty((len(rows), len(columns)), self.dtype)
        if pixels.size == 0:
            return pixels
        across = _covering(columns)
        # Strips keep the working arrays in cache, and skip what a wide stride skips.
        height = max(1, 2**19 // len(across) // rows.step**2)
        for top in range(0, len(rows), height):
            strip = self.paint(self.level, _covering(rows[top : top + height]), across)
            pixels[top : top + height] = strip[:: rows.step, :: columns.step]
        return pixels


def _covering(indices: range) -> range:
    low, high = sorted((indices[0], indices[-1]))
    return range(low, high + 1)


def _truth(level: int, rows: range, columns: range) -> np.ndarray:
    terrain = fractal(_TERRAIN, 1, level, rows, columns)
    return RELIEF * terrain / np.sqrt(0.5 + terrain * terrain)


def _landscape(level: int, rows: range, columns: range) -> np.ndarray:
    """The ground on the right image's grid: brighter with height, and lit from the north."""
    relief = _truth(level, range(rows.start - 1, rows.stop + 1), columns)
    slope = (relief[2:] - relief[:-2]) / 2 ** (level + 1)
    return 128 + 0.3 * relief[1:-1] + 650 * slope + fractal(_GROUND, 2, level, rows, columns)


def _right(level: int, rows: range, columns: range) -> np.ndarray:
    return _exposed(_landscape(level, rows, columns), 1000, level, rows, columns)


def _left(level: int, rows: range, columns: range) -> np.ndarray:
    """left(x) = landscape(x - d(x)), so that the truth on the left grid is exact."""
    shift = -_truth(level, rows, columns) / 2**level
    whole = np.floor(shift)
    low, high = int(whole.min()), int(whole.max())
    ground = _landscape(level, rows, range(columns.start + low, columns.stop + high + 1))
    index = whole.astype(np.intp) + (np.arange(len(columns)) - low)
    index += ground.shape[1] * np.arange(len(rows))[:, None]
    before, after = ground.take(index), ground.take(index + 1)
    return _exposed(before + (shift - whole) * (after - before), 1001, level, rows, columns)


def _exposed(light: np.ndarray, seed: int, level: int, rows: range, columns: range) -> np.ndarray:
    if level == 0:
        light = light + _NOISE * white_noise(seed, rows, columns)
    return np.rint(light).clip(0, 255)
