"""Find the pairs among the views, or say why there is none."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, permutations
from typing import NamedTuple, cast

import numpy as np

from ...cameras._rectification import Rectification
from ...cameras.rpc._block import PARALLEL, Block, turned_to_nadir
from ...cameras.rpc._drift import drift_rate
from ...cameras.rpc._epipolar import rectified
from ...cameras.rpc._ground import LARGEST_POINTING_ERROR, TIE_NOISE, Ground, find_ground, on_curves
from ...cameras.rpc._stereo import Stereo, Ties, View
from ...core._errors import InputError
from ...io._raster import Raster
from ...tiling._plane import Plane
from .._planning import Tolerant
from ._views import view_of

_NARROW = 4.0  # degrees
_USUAL_POINTING, _SUSPECT_POINTING = 3.0, 10.0  # pixels
_SUSPECT_TWIST = 1.5  # pixels per 1,000
_FEWEST_FEATURES = 16
_OWN_CAMERA = (
    "A cropped, reduced or orthorectified copy needs a camera of its own: make it with "
    "gdal_translate, which corrects the RPC, or give the delivered image."
)


class _Reduced(NamedTuple):
    sign: str
    gap: float  # the pointing error, in pixels, that the images would have at their full size


def rectification_by_rpc(left: Raster, right: Raster, planes: tuple[Plane, Plane]) -> Rectification:
    ground = _ground_of(view_of(left, planes[0], 0), view_of(right, planes[1], 1))
    return rectified(ground).rectification(tuple(hints_on([ground])))


def grounds_of(views: Sequence[View]) -> list[Ground]:
    """Of the useful pairs, the best first."""
    if len(views) == 2:
        return [turned_to_nadir(_ground_of(*views))]
    if grounds := Block(list(views), _likely_height(views)).pairs():
        _check_ownership(grounds[0])
        return grounds
    stereos = (Stereo(*pair, _likely_height(views)) for pair in combinations(views, 2))
    likeliest = max(stereos, key=lambda each: (each.may_overlap(), each.angle > PARALLEL))
    _check_cameras(likeliest)
    raise _unmatched(likeliest)


def hints_on(grounds: Sequence[Ground]) -> list[str]:
    hints = []
    widest = max((ground.stereo for ground in grounds), key=lambda stereo: stereo.angle)
    if widest.angle < _NARROW:
        hints.append(
            f"The rays of {_names(widest)} are only {widest.angle:.1f} degrees apart, so a pixel "
            f"of disparity is worth {widest.metres_per_pixel:.1f} m of height. Views 10 to 30 "
            "degrees apart give finer heights."
        )
    worst = max(grounds, key=lambda ground: ground.pointing_error)
    if worst.pointing_error > _SUSPECT_POINTING:
        hints.append(
            f"The cameras of {_names(worst.stereo)} disagree by {worst.pointing_error:.0f} px. "
            f"That is corrected, but the whole surface may be off by as much. {_OWN_CAMERA}"
        )
    elif reduced := _reduced_alike(grounds[0]):
        hints.append(f"{reduced.sign}. They are taken as crops. {_OWN_CAMERA}")
    elif stale := _outgrown(worst.stereo):
        hints.append(f"{stale}. It is taken as that image's top left corner. {_OWN_CAMERA}")
    best = grounds[0].stereo
    low, high = best.left.camera.heights
    if not low <= best.height <= high:
        hints.append(
            f"The ground comes out near {best.height:,.0f} m, but the camera of {best.left.name} "
            f"was made for {low:,.0f} to {high:,.0f} m, so the heights may be wrong. {_OWN_CAMERA}"
        )
    if loose := next((ground.stereo for ground in grounds if ground.is_loose), None):
        hints.append(
            f"The pair {_names(loose)} shares too little ground with the others to be brought to "
            "their height, so there may be a step between them. Add a view that overlaps both."
        )
    return hints


def _likely_height(views: Sequence[View]) -> float:
    return float(np.mean([view.camera.heights for view in views]))


def _names(stereo: Stereo) -> str:
    return " and ".join(sorted((stereo.left.name, stereo.right.name)))


def _ground_of(left: View, right: View) -> Ground:
    stereo = Stereo(left, right, _likely_height([left, right]))
    _check_cameras(stereo)
    ground = find_ground(stereo)
    if ground is None:
        raise _unmatched(stereo)
    _check_ownership(ground)
    return ground


def _check_cameras(stereo: Stereo) -> None:
    if not stereo.may_overlap():
        raise _unmatched(stereo)
    if stereo.angle <= PARALLEL:
        raise InputError(
            f"{_names(stereo)} are the same view: their rays are {stereo.angle:.2f} degrees apart, "
            "so they say nothing about height. Give two views from different directions."
        )


def _check_ownership(ground: Ground) -> None:
    """Ties may be found through cameras that are not the images' own, and give a wrong surface."""
    stereo = ground.stereo
    if ground.pointing_error > _SUSPECT_POINTING and (stale := _outgrown(stereo)):
        raise InputError(
            f"{stale}, and the cameras put the matches {ground.pointing_error:.0f} px from where "
            f"they are. {_OWN_CAMERA}"
        )
    if (reduced := _reduced_alike(ground)) and ground.pointing_error > 2 * reduced.gap + 1:
        raise InputError(
            f"{reduced.sign}: the cameras put the matches {ground.pointing_error:.0f} px from "
            f"where they are, and {reduced.gap:.1f} px at the full size. {_OWN_CAMERA}"
        )
    own, swapped = (_twist(ground, pair) for pair in permutations((stereo.left, stereo.right)))
    if _SUSPECT_TWIST < own < np.inf and swapped < own / 5:
        raise InputError(
            f"The cameras of {_names(stereo)} fit each other's image: as given, they are turned "
            f"against the matches by {own:.1f} px in 1,000. Swap the cameras."
        )


def _twist(ground: Ground, lenders: Sequence[View]) -> float:
    """How fast the pointing error would drift with these views' cameras, in pixels per 1,000."""
    fitted = on_curves(_as_delivered(ground.stereo, lenders), ground.ties, TIE_NOISE)
    return drift_rate(fitted.stereo.right.camera.correction) * 1000 if fitted else np.inf


def _as_delivered(stereo: Stereo, lenders: Sequence[View]) -> Stereo:
    """With the uncorrected cameras of these two views."""
    left, right = (
        view._replace(camera=replace(camera, shape=view.camera.shape).corrected(-camera.correction))
        for view, (camera, *_) in zip((stereo.left, stereo.right), lenders, strict=True)
    )
    return replace(stereo, left=left, right=right)


def _reduced_alike(ground: Ground) -> _Reduced | None:
    """Whether both images are one fraction of what their cameras span, along both sides.

    The matches cannot tell: two views that are reduced alike fit their cameras as well as before.
    """
    views = ground.stereo.left, ground.stereo.right
    spans = np.array([2 * view.camera.scales[3:] for view in views])
    shapes = np.array([view.camera.shape for view in views])
    factor = spans.sum() / shapes.sum()
    # Where the spans are the same, so are any two crops of one size.
    if factor < 1.1 or np.abs(spans / factor - shapes).max() > 1 or np.allclose(*spans):
        return None
    ties = Ties(*((pixels + 0.5) * factor - 0.5 for pixels in ground.ties))
    gap = float(np.median(np.abs(_as_delivered(ground.stereo, views).intersect(ties)[1])))
    if gap > ground.pointing_error + _USUAL_POINTING:
        return None
    sign = f"{_names(ground.stereo)} seem reduced {factor:.2g} times from their cameras' size"
    return _Reduced(sign, gap)


def _outgrown(stereo: Stereo) -> str | None:
    """Says so if a camera spans, from the first pixel on, a far larger image than it came with."""
    for camera, _, name in (stereo.left, stereo.right):
        middle, half = camera.offsets[3:], camera.scales[3:]
        if (np.abs(middle - half) < 0.02 * half + 2).all() and (camera.shape < 1.2 * half).all():
            (rows, columns), (tall, wide) = camera.shape, 2 * half
            return (
                f"{name} has {rows:,} x {columns:,} pixels, but its camera is that of an image of "
                f"{tall:,.0f} x {wide:,.0f}"
            )
    return None


def _unmatched(stereo: Stereo) -> InputError:
    for _, image, name in (stereo.left, stereo.right):
        sites = Tolerant(cast(Plane, image)).sites(name)
        if all(np.nanmin(site.pixels) == np.nanmax(site.pixels) for site in sites):
            return InputError(f"{name} is blank: it has no texture to match. Check its band.")
    names, overlap = _names(stereo), stereo.may_overlap()
    apart = f"footprints do not overlap: they are {_distance(stereo, stereo.height)} apart"
    gap = _gap_from_features(stereo)
    if gap is not None and gap < _SUSPECT_POINTING and overlap:
        return InputError(
            f"{names} share too little ground to check their cameras on. Give larger crops."
        )
    if gap is not None:
        return InputError(
            f"{names} match, but their cameras put the matches {gap:,.0f} px from where they are"
            f"{'' if overlap else f', and their {apart}'}. A pointing error is a steady "
            f"{LARGEST_POINTING_ERROR} px at most. {_OWN_CAMERA}"
        )
    if not overlap:
        return InputError(f"{names} share no ground. Their {apart}. Give views of one place.")
    # Whether small footprints overlap depends on the ground's height, which is not known.
    heights = stereo.height, *stereo.left.camera.heights
    height = next((each for each in heights if stereo.separation(np.array([each]))), None)
    doubt = ""
    if height is not None:
        doubt = (
            f" Their footprints may not overlap: over ground at {height:,.0f} m, they are "
            f"{_distance(stereo, height)} apart."
        )
    return InputError(
        f"Nothing in {names} matches within {LARGEST_POINTING_ERROR} px of where their cameras put "
        f"it.{doubt} Check for cloud and water, and that each image has its own camera."
    )


def _distance(stereo: Stereo, height: float) -> str:
    metres = stereo.separation(np.array([height]))
    return f"{metres / 1000:,.1f} km" if metres >= 1000 else f"{metres:.0f} m"


def _gap_from_features(stereo: Stereo) -> float | None:
    """How far matches that owe nothing to the cameras lie from their epipolar curves."""
    from ...cameras.uncalibrated._features import find_features, paired
    from ...cameras.uncalibrated._ties import exact_ties

    left, right = (cast(Plane, view.image) for view in (stereo.left, stereo.right))
    found = exact_ties(left, right, paired(find_features(left), find_features(right)))
    if found.size < _FEWEST_FEATURES:
        return None
    pixels = found.left.T[::-1], found.right.T[::-1]
    return float(np.median(np.abs(stereo.intersect(Ties(*pixels, pixels[0]))[1])))
