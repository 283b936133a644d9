"""Other tools' disparity files as results, with no NFA."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Real
from pathlib import Path

import numpy as np

from ...core._errors import InputError
from ...core._rejection import Rejection
from ...core._result import Result
from ...core._types import LazyArray
from .._blocks import in_memory, on_one_grid
from .._checks import first_bytes
from .._raster import Raster
from ..images._open import read_image
from ._conventions import CONVENTIONS, KITTI_DIVISOR, decode, has_disparity
from ._flavors import FLAVORS, FlavorNeeded

IMPORTED = "import"


def read_foreign(path: Path, flavor: str | None, divisor: float | None) -> Result:
    raster = read_image(path)
    flavor = flavor or _told_flavor(path, raster, divisor)
    divisor = _checked_divisor(path, raster, flavor, divisor)
    _check_bands(path, raster, flavor)
    layers = {"stored": raster.levels[0], "valid": raster.valid}
    layers["mask"] = _side_mask(path, raster, flavor)
    layers = {name: layer for name, layer in layers.items() if layer is not None}
    convert = partial(_convert, path, flavor, divisor, raster.nodata, tuple(layers))
    outputs = convert(*layers.values()) if in_memory(*layers.values()) else _lazily(convert, layers)
    metadata = {
        "operation": IMPORTED,
        "inputs": {"disparity": str(path), "flavor": flavor},
        "georeference": raster.georeference,
    }
    return Result(outputs[0], outputs[1], outputs[2].astype(np.uint8), metadata)


def _lazily(convert: Callable[..., np.ndarray], layers: dict[str, LazyArray]) -> LazyArray:
    import dask.array as da

    indexed = [(layer, "yxb"[: layer.ndim]) for layer in on_one_grid(list(layers.values()))]
    return da.blockwise(
        convert,
        "oyx",
        *(part for pair in indexed for part in pair),
        new_axes={"o": 3},
        concatenate=True,
        meta=np.empty((0, 0, 0), np.float32),
    )


def _convert(
    path: Path,
    flavor: str,
    divisor: float | None,
    nodata: float | None,
    names: tuple[str, ...],
    *blocks: np.ndarray,
) -> np.ndarray:
    """(3, rows, columns): the disparity, NaN for the NFA, and the codes."""
    layers = dict(zip(names, blocks, strict=True))
    stored = layers["stored"]
    first_band = stored if stored.ndim == 2 else stored[..., 0]
    if flavor != "asp" and stored.ndim == 3 and (stored[..., :3] != stored[..., :1]).any():
        raise InputError(f"{path} is a colour picture. Give the file of disparity values.")
    disparity = decode(stored, flavor, divisor)
    is_known = np.isfinite(disparity) & layers.get("valid", True)
    if nodata is not None and flavor != "asp":
        is_known &= first_band != nodata
    side_file = CONVENTIONS[flavor].side_file
    codes = np.zeros(disparity.shape, np.uint8)
    if side_file and "mask" in layers:
        codes[:] = side_file.to_codes(layers["mask"])
    codes[has_disparity(codes) & ~is_known] = Rejection.NO_DATA
    disparity[~has_disparity(codes)] = np.nan
    return np.stack([disparity, np.full_like(disparity, np.nan), codes])


def _told_flavor(path: Path, raster: Raster, divisor: float | None) -> str:
    magic = b"" if path.is_dir() else first_bytes(path, 4)
    is_whole = raster.dtype.kind != "f"
    if magic.startswith(b"Pf") or (is_whole and divisor is not None):
        return "middlebury"
    if magic == b"\x89PNG" and raster.dtype == np.uint16:
        return "kitti"
    raise FlavorNeeded(
        f"{path} does not say which sign and scale it uses. Give its flavor "
        f"({', '.join(FLAVORS)})" + (", or its divisor." if is_whole else ".")
    )


def _checked_divisor(
    path: Path, raster: Raster, flavor: str, divisor: float | None
) -> float | None:
    if divisor is not None and not (isinstance(divisor, Real) and 0 < float(divisor) < math.inf):
        raise InputError(f"divisor is {divisor!r}. Give a number above 0, such as 4, 8 or 16.")
    is_whole = raster.dtype.kind != "f"
    if flavor == "middlebury" and is_whole:
        if divisor is None:
            raise InputError(
                f"{path} holds whole numbers, and does not say how many make a pixel. "
                "Give the divisor from the data set's description, such as 4, 8 or 16."
            )
        return float(divisor)
    own = KITTI_DIVISOR if flavor == "kitti" else None
    if divisor not in (None, own or 1):
        raise InputError(
            f"A divisor only applies to whole numbers in the middlebury flavor, and {path} is "
            f"{raster.dtype} {flavor}. Leave it out."
        )
    # ASP's first disparity, before refinement, is in whole pixels.
    fits = raster.dtype == np.uint16 if own else not is_whole or flavor == "asp"
    if not fits:
        raise InputError(
            f"{path} holds {raster.dtype}, and the {flavor} flavor is "
            f"{'uint16' if own else 'floating point'}. Check the flavor, or give a divisor instead."
        )
    return own


def _check_bands(path: Path, raster: Raster, flavor: str) -> None:
    count = 1 if raster.ndim == 2 else len(raster.bands or range(raster.shape[2]))
    expected = 3 if flavor == "asp" else 1
    is_grey_as_rgb = count == 3 and raster.dtype.kind == "u" and flavor != "asp"
    if not is_grey_as_rgb and math.prod(raster.shape[2:]) != expected:
        raise InputError(
            f"The {flavor} flavor has {expected} band{'s' * (expected > 1)}, and {path} has "
            f"{math.prod(raster.shape[2:])}. Check the flavor."
        )


def _side_mask(path: Path, raster: Raster, flavor: str) -> LazyArray | None:
    side_file = CONVENTIONS[flavor].side_file
    if side_file is None:
        return None
    mask_path = side_file.locate(path)
    if not mask_path.exists():
        if side_file.is_required:
            raise InputError(
                f"{mask_path} is missing, and without it {flavor}'s failed pixels look like "
                f"matches. Copy it beside {path.name}."
            )
        return None
    mask = read_image(mask_path)
    if mask.shape != raster.shape:
        raise InputError(
            f"{mask_path} has shape {mask.shape}, and {path.name} has {raster.shape}. "
            "Put the mask of the same run beside it."
        )
    return mask.levels[0]
