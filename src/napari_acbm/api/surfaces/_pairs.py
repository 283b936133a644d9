"""Find the pairs among the views, or say why there is none."""

from collections.abc import Sequence
from itertools import combinations
from typing import cast

import numpy as np

from ...cameras._rectification import Rectification
from ...cameras.rpc._block import PARALLEL, Block, turned_to_nadir
from ...cameras.rpc._epipolar import rectified
from ...cameras.rpc._ground import LARGEST_POINTING_ERROR, Ground, find_ground
from ...cameras.rpc._stereo import Stereo, Ties, View
from ...core._errors import InputError
from ...io._raster import Raster
from ...tiling._plane import Plane
from ._views import view_of

_NARROW = 4.0  # degrees
_SUSPECT_POINTING = 15.0  # pixels
_FEWEST_FEATURES = 16
_OWN_CAMERA = (
    "A cropped, reduced or orthorectified copy needs a camera of its own: make it with "
    "gdal_translate, which corrects the RPC, or give the delivered image."
)


def rectification_by_rpc(left: Raster, right: Raster, planes: tuple[Plane, Plane]) -> Rectification:
    ground = _ground_of(view_of(left, planes[0], 0), view_of(right, planes[1], 1))
    return rectified(ground).rectification(tuple(pair_hints(ground)))


def grounds_of(views: Sequence[View]) -> list[Ground]:
    """Of the useful pairs, the best first."""
    if len(views) == 2:
        return [turned_to_nadir(_ground_of(*views))]
    if grounds := Block(list(views), _likely_height(views)).pairs():
        return grounds
    stereos = (Stereo(*pair, _likely_height(views)) for pair in combinations(views, 2))
    likeliest = max(stereos, key=lambda each: (each.may_overlap(), each.angle > PARALLEL))
    _check_cameras(likeliest)
    raise _unmatched(likeliest)


def pair_hints(ground: Ground) -> list[str]:
    stereo, hints = ground.stereo, []
    if stereo.angle < _NARROW:
        hints.append(
            f"The rays of {_names(stereo)} are only {stereo.angle:.1f} degrees apart, so a pixel "
            f"of disparity is worth {stereo.metres_per_pixel:.1f} m of height. Views 10 to 30 "
            "degrees apart give finer heights."
        )
    if ground.pointing_error > _SUSPECT_POINTING:
        hints.append(
            f"The cameras of {_names(stereo)} disagree by {ground.pointing_error:.0f} px. That is "
            f"corrected, but the whole surface may be off by as much. {_OWN_CAMERA}"
        )
    return hints


def _likely_height(views: Sequence[View]) -> float:
    return float(np.mean([view.camera.heights for view in views]))


def _names(stereo: Stereo) -> str:
    return f"{stereo.left.name} and {stereo.right.name}"


def _ground_of(left: View, right: View) -> Ground:
    stereo = Stereo(left, right, _likely_height([left, right]))
    _check_cameras(stereo)
    if ground := find_ground(stereo):
        return ground
    raise _unmatched(stereo)


def _check_cameras(stereo: Stereo) -> None:
    if not stereo.may_overlap():
        raise _unmatched(stereo)
    if stereo.angle <= PARALLEL:
        raise InputError(
            f"{_names(stereo)} are the same view: their rays are {stereo.angle:.2f} degrees apart, "
            "so they say nothing about height. Give two views from different directions."
        )


def _unmatched(stereo: Stereo) -> InputError:
    names, apart = _names(stereo), stereo.separation(np.array([stereo.height]))
    distance = f"{apart / 1000:,.1f} km" if apart >= 1000 else f"{apart:.0f} m"
    if (gap := _gap_from_features(stereo)) is not None:
        where = f", and their footprints {distance} apart" if apart else ""
        return InputError(
            f"{names} match, but their cameras put the matches {gap:,.0f} px from where they are"
            f"{where}. A pointing error is a steady {LARGEST_POINTING_ERROR} px at most. "
            f"{_OWN_CAMERA}"
        )
    if apart:
        return InputError(
            f"The footprints of {names} do not overlap: they are {distance} apart. "
            "Give views of the same ground, each with its own camera."
        )
    return InputError(
        f"{names} have no ground in common that matches within {LARGEST_POINTING_ERROR} px of "
        "where their cameras put it. Check for cloud and water, and give each image its own camera."
    )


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
