"""Find how a pair lies, from a bounded number of sparse, validated matches."""

from dataclasses import dataclass, replace

import numpy as np

from .._geometry import Geometry, row_offset_at
from .._options import MAX_DISPARITY
from .._windows import Piece, Window
from ..guided._model import GuidedModel
from ..pixels._levels import Levels, quantise, quantise_sites
from ..pixels._sample import SITE_SHAPE, SITES, Source
from . import _sparse
from ._sparse import Candidates

LARGEST_ROW_OFFSET = 8
FEWEST_MATCHES = 6
_ROW_REACH = LARGEST_ROW_OFFSET + 2
_WIDE_ROW_REACH = 160
_REACHES = (1024, 8192)  # disparities on each side of zero, tried in turn
_ENOUGH_COLUMNS = 512  # in all the sites; with fewer, patches are taken closer together
_ON_PLANE = 1.25  # pixels
_NEGLIGIBLE = 0.08  # pixels of row offset that are not worth resampling for

NO_PATCH = "the left image has no patch of 24 x 24 pixels that is free of no-data and flat areas"
NOTHING_FOUND = (
    "no part of the left image was found in the right one, so the images look unrelated, or have "
    "too little texture, or differ by a large rotation"
)


@dataclass(frozen=True, eq=False)
class Survey:
    """What the sparse matches say. Without a geometry, `problem` says why."""

    geometry: Geometry | None
    disparities: np.ndarray
    problem: str = ""
    rectified: bool = True


class _Searcher:
    def __init__(self, sites: list[Piece], right: Source, model: GuidedModel) -> None:
        self.sites = quantise_sites(sites, model.left_scale)
        self.right, self.model = right, model
        self.points = 0
        self._pieces: list[Piece] = []

    def search(
        self, expected: Geometry, row_reach: int, spacing: int, sites: list[Levels] | None = None
    ) -> Candidates | None:
        """The meaningful matches within `expected`'s range, and near its row offset."""
        plans = [self._plan(site, expected, row_reach, spacing) for site in sites or self.sites]
        plans = [plan for plan in plans if len(plan[1])]
        self.points = sum(len(corners) for _, corners, _, _ in plans)
        pieces = self._read([window for *_, window in plans])
        found, tests = [], 0
        for (site, corners, rows, window), piece in zip(plans, pieces, strict=True):
            right = quantise(piece, window, self.model.right_scale)
            found.append(_sparse.find_candidates(site, corners, right, rows, row_reach))
            tests += len(corners) * (2 * row_reach + 1) * window.shape[1]
        if self.model.ranks is None or not any(len(part.row) for part in found):
            return None
        candidates = Candidates(*map(np.concatenate, zip(*found, strict=True)))
        matches = candidates.where(_sparse.is_meaningful(candidates, self.model.ranks, tests))
        return matches if len(matches.row) >= FEWEST_MATCHES else None

    def _read(self, windows: list[Window]) -> list[Piece]:
        """A search on known rows lies within the first one, so its pixels are not read again."""
        image = Window.whole(self.right.shape)

        def held(window: Window) -> Piece | None:
            wanted = window.overlap(image)
            return next((p for p in self._pieces if wanted.overlap(p.window) == wanted), None)

        self._pieces += self.right.pieces([window for window in windows if held(window) is None])
        return [held(window) or self.right.pieces([window])[0] for window in windows]

    def _plan(
        self, site: Levels, expected: Geometry, row_reach: int, spacing: int
    ) -> tuple[Levels, np.ndarray, np.ndarray, Window]:
        corners = _sparse.pick_corners(site, spacing)
        centre = sum(expected.disparity_range) / 2
        y, x = (corners + (site.window.top, site.window.left - centre) + _sparse.SIDE / 2).T
        rows = np.rint(row_offset_at(expected, self.right.shape, y, x)).astype(np.int64)
        lowest, highest = (rows.min(), rows.max()) if len(rows) else (0, 0)
        reach = int(lowest) - row_reach, int(highest) + row_reach
        window = _sparse.search_window(
            site.window, reach, expected.disparity_range, self.right.shape[1]
        )
        return site, corners, rows, window


def survey(
    sites: list[Piece],
    right: Source,
    model: GuidedModel,
    given_range: tuple[int, int] | None = None,
    given_rows: float = 0.0,
) -> Survey:
    """Survey the pair. A given range only bounds the work: the search goes well beyond it."""
    searcher = _Searcher(sites, right, model)
    widest = max(right.shape[1], sites[0].image_shape[1])
    reaches = _REACHES if widest > _REACHES[0] else _REACHES[:1]
    if given_range is not None:
        reaches = (min(max(map(abs, given_range)) + 128, MAX_DISPARITY), *reaches[:1])
    matches = None
    spacing = 32 if sum(site.window.shape[1] for site in sites) >= _ENOUGH_COLUMNS else 4
    for reach in reaches:
        searched = Geometry((-reach, reach), round(given_rows))
        if (matches := searcher.search(searched, _ROW_REACH, spacing)) is not None:
            break
    if not searcher.points:
        return Survey(None, np.empty(0), NO_PATCH)
    few = matches is None or len(matches.row) < searcher.points / 5
    if few and (problem := _rows_far_apart(searcher, matches, given_rows)):
        return Survey(None, np.empty(0), problem, rectified=False)
    if matches is None:
        return Survey(None, np.empty(0), NOTHING_FOUND)
    plane, on_plane = _fit_rows(matches, right.shape, searched)
    moved = np.abs(matches.row_offset[on_plane] - given_rows)
    if on_plane.mean() < 0.6 or np.percentile(moved, 90) > LARGEST_ROW_OFFSET + 1:
        return Survey(None, np.empty(0), _describe_rows(matches.row_offset), rectified=False)
    disparities = matches.disparity[on_plane]
    if given_range is None:
        # With the rows known, many more points are cheap, and they find the small near things.
        denser = searcher.search(plane, 1, spacing=8)
        disparities = disparities if denser is None else np.append(disparities, denser.disparity)
    disparities = _supported(disparities)
    bounds = _range_around(disparities, sites[0].image_shape)
    return Survey(replace(plane, disparity_range=bounds, matches=int(on_plane.sum())), disparities)


def _rows_far_apart(searcher: _Searcher, near: Candidates | None, given_rows: float) -> str:
    """Search far up and down too. If the matches lie there, describe them."""
    share_near = 0 if near is None else len(near.row) / searcher.points
    sites = searcher.sites[:: len(searcher.sites) // 12 + 1]
    far = searcher.search(Geometry((-256, 256), round(given_rows)), _WIDE_ROW_REACH, 32, sites)
    if far is None or len(far.row) / searcher.points <= 1.5 * share_near:
        return ""
    outside = np.abs(far.row_offset - given_rows) > LARGEST_ROW_OFFSET
    return _describe_rows(far.row_offset) if outside.mean() > 0.3 else ""


def _describe_rows(offsets: np.ndarray) -> str:
    low, high = np.percentile(offsets, (5, 95))
    apart = f"{low:.0f}" if round(low) == round(high) else f"{low:.0f} to {high:.0f}"
    return (
        f"matching points lie {apart} rows apart, and only an even drift of up to "
        f"{LARGEST_ROW_OFFSET} rows is corrected"
    )


def _fit_rows(
    matches: Candidates, shape: tuple[int, int], searched: Geometry
) -> tuple[Geometry, np.ndarray]:
    """The plane of the row offsets, fitted robustly, and which matches lie on it."""
    offsets, variances = _sparse.refined_row_offsets(matches)
    # From -1 to 1 across the right image, so that a coefficient is the most that it moves a row.
    half = np.array(shape) / 2
    positions = (np.stack([matches.row, matches.column - matches.disparity], 1) - half + 0.5) / half
    design = np.column_stack([np.ones(len(offsets)), positions])
    precision = 1 / (variances + 0.03**2)
    plane = np.array([np.median(offsets), 0, 0])
    for tolerance in (8, 4, 2, 1, 0.5, 0.3, 0.3):
        weights = precision / (1 + ((offsets - design @ plane) / tolerance) ** 2) ** 2
        # The slight ridge keeps a slope at zero where the matches do not span its direction.
        normal = design.T @ (design * weights[:, None]) + np.diag([0, 1, 1]) * 1e-4 * weights.sum()
        plane = np.linalg.solve(normal, design.T @ (weights * offsets))
    residuals = offsets - design @ plane
    errors = np.sqrt(np.diag(np.linalg.inv(normal)) * (weights * residuals**2).mean())
    plane[np.abs(plane) < 3 * errors] = 0
    if np.abs(plane[1:]).sum() < _NEGLIGIBLE:
        plane[1:] = 0
        plane[0] = round(plane[0]) if abs(plane[0] - round(plane[0])) < _NEGLIGIBLE else plane[0]
    slope = (round(float(plane[1] / half[0]), 9), round(float(plane[2] / half[1]), 9))
    geometry = replace(searched, row_offset=round(float(plane[0]), 3), row_slope=slope)
    # By the whole-pixel search, which outliers in a patch cannot lead astray as they can the fit.
    return geometry, np.abs(matches.row_offset - design @ plane) < _ON_PLANE


def _supported(disparities: np.ndarray) -> np.ndarray:
    """Without the lone ones: a repeated pattern can give a meaningful match in the wrong place."""
    ordered = np.sort(disparities)
    near = max(3, (np.percentile(ordered, 90) - np.percentile(ordered, 10)) / 10)
    company = np.searchsorted(ordered, ordered + near, "right") - np.searchsorted(
        ordered, ordered - near
    )
    return ordered[company >= min(3, company.max())]


def _range_around(disparities: np.ndarray, shape: tuple[int, int]) -> tuple[int, int]:
    low, high = int(disparities.min()), int(disparities.max())
    # The less of the scene that the sites cover, the more relief they can have missed.
    sparse = shape[0] * shape[1] > 20 * SITES * SITE_SHAPE[0] * SITE_SHAPE[1]
    margin = 16 + (high - low) // 2 if sparse else 4 + (high - low) // 6
    return low - margin, high + margin
