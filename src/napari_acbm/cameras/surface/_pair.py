"""One pair's part in a surface: which of its cells reach a window, and what they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...core._cells import cells, halo, match_window, right_shift
from ...core._job import Job
from ...core._rejection import Rejection
from ...core._windows import Piece, Window
from .._resampling import Warped
from ..rpc._camera import depth_inside
from ..rpc._epipolar import Epipolar
from ._grid import MapGrid, bounding, smoothly
from ._gridding import UNREACHED, Brush, Gridded, gridded
from ._triangulation import Points, Rays

_WELL_INSIDE = 8  # pixels
_FILTER = 16  # raw pixels that resampling may read around a point


class _Resampled:
    """A `Piece` that resamples only what is cut from it: far less than the halo of a wide range."""

    def __init__(self, view: Warped) -> None:
        self._view, self.image_shape = view, view.shape
        self._held = Piece(np.empty((0, 0), np.float32), Window(0, 0, 0, 0), view.shape)

    def cut(self, window: Window) -> np.ndarray:
        pixels, known = self._held.cut(window), window.overlap(self._held.window)
        if known == window:
            return pixels
        for part in _around(known, window):
            pixels[part.inside(window)] = self._view.read_window(part)
        if pixels.size > self._held.pixels.size:
            self._held = Piece(pixels.copy(), window, self.image_shape)
        return pixels


def _around(inner: Window, outer: Window) -> list[Window]:
    if not all(inner.shape):
        return [outer]
    parts = (
        outer._replace(bottom=inner.top),
        outer._replace(top=inner.bottom),
        inner._replace(left=outer.left, right=inner.left),
        inner._replace(left=inner.right, right=outer.right),
    )
    return [part for part in parts if all(part.shape)]


@dataclass(frozen=True, eq=False)
class SurfacePair:
    """
    Attributes
    ----------
    reaches : (4, n)
        For each of the pair's `cells`, the window of the map grid where its points may fall.
    tone : (float, float)
        The gain and offset that bring the left view's greys to those of the orthoimage.
    """

    left: Warped
    right: Warped
    job: Job
    rays: Rays
    brush: Brush
    metres_per_pixel: float
    tone: tuple[float, float]
    cells: list[Window]
    reaches: np.ndarray

    @classmethod
    def of(
        cls, pair: Epipolar, job: Job, grid: MapGrid, resolution: float, tone: tuple[float, float]
    ) -> "SurfacePair":
        stereo, rays = pair.stereo, Rays.of(pair, grid)
        left, right = pair.views
        pixel = rays.pixel_size
        reach = max(pixel, (1 + pixel) / 2)
        brush = Brush(reach, 2 * reach * resolution + stereo.metres_per_pixel / 2)
        low, high = job.geometry.disparity_range
        shared = [
            cell
            for cell in cells(Window.whole(pair.shape))
            if all(_raw_window(left, cell).shape)
            and all(_raw_window(right, _facing(cell, low, high)).shape)
        ]
        reaches = [rays.reach(cell, (low - 1, high + 1), reach) for cell in shared]
        boxes = np.array(reaches, int).reshape(-1, 4).T
        return cls(left, right, job, rays, brush, stereo.metres_per_pixel, tone, shared, boxes)

    def reaching(self, window: Window) -> list[int]:
        top, bottom, left, right = self.reaches
        down = (top < window.bottom) & (bottom > window.top)
        return np.flatnonzero(down & (left < window.right) & (right > window.left)).tolist()

    def points(self, index: int) -> Points:
        cell = self.cells[index]
        left, right = (cast(Piece, _Resampled(view)) for view in (self.left, self.right))
        found = match_window(left, right, cell, self.job)
        greys = left.cut(cell) * np.float32(self.tone[0]) + np.float32(self.tone[1])
        return self.rays.points(cell, found["disparity"], found["sigma"], greys, found["rejection"])

    def gridded(self, parts: Sequence[Points], window: Window) -> Gridded:
        result = gridded(parts, window, self.brush)
        unreached = result.rejection == UNREACHED
        if unreached.any():
            result.rejection[unreached] = Rejection.NO_DATA
            inside = smoothly(self._depth_inside, window) > _WELL_INSIDE
            result.rejection[unreached & inside] = Rejection.HIDDEN
        return result

    def reads(self, window: Window) -> tuple[list[Window], list[Window]]:
        """The parts of the left and the right raw image that a window of the map depends on."""
        read = [self.cells[index].grown(*halo(self.job)) for index in self.reaching(window)]
        return (
            [_raw_window(self.left, each) for each in read],
            [_raw_window(self.right, each.moved(*right_shift(self.job))) for each in read],
        )

    def _depth_inside(self, places: np.ndarray) -> np.ndarray:
        """How far the terrain under map cells lies inside both raw images."""
        pixels = self.rays.pixels(places)
        depths = [
            depth_inside(np.array(view.warp.to_source(*pixels)), view.source.shape)
            for view in (self.left, self.right)
        ]
        return np.minimum(*depths)


def _facing(cell: Window, low: int, high: int) -> Window:
    return cell._replace(left=cell.left - high, right=cell.right - low)


def _raw_window(view: Warped, window: Window) -> Window:
    step = view.warp.step
    rows, columns = (np.arange(part.start, part.stop + step, step) for part in window.slices)
    rows, columns = rows.clip(max=window.bottom), columns.clip(max=window.right)
    raw = np.array(view.warp.to_source(rows[:, None], columns))
    return bounding(raw, _FILTER).overlap(Window.whole(view.source.shape))
