"""Each tool's sign and holes: how its stored values become ours, and back. Pixelwise."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core._errors import InputError
from ...core._rejection import Rejection

KITTI_DIVISOR = 256
US3D_HOLE = -999
PANDORA_HOLE = -9999
# Bits of Pandora's validity mask.
_PANDORA_BORDER, _PANDORA_OCCLUSION, _PANDORA_MISMATCH = 1, 256, 512
_PANDORA_FILLED_MISMATCH = 32
_PANDORA_INVALID = 0b1111000011
_PANDORA_FILLED = 0b10000110000


@dataclass(frozen=True)
class SideFile:
    """A mask that goes beside the disparity file, and how it maps to rejection codes."""

    locate: Callable[[Path], Path]
    dtype: str
    from_codes: Callable[[np.ndarray], np.ndarray]
    to_codes: Callable[[np.ndarray], np.ndarray]
    is_required: bool


@dataclass(frozen=True)
class Convention:
    """The file holds `sign * d`, and `hole` where there is none."""

    sign: int
    hole: float
    side_file: SideFile | None = None


def has_disparity(codes: np.ndarray) -> np.ndarray:
    return (codes == Rejection.ACCEPTED) | (codes == Rejection.FILLED)


def _pandora_mask_path(path: Path) -> Path:
    view = "right" if path.stem.endswith("right_disparity") else "left"
    return path.with_name(f"{view}_validity_mask.tif")


def _pandora_mask(codes: np.ndarray) -> np.ndarray:
    bits = np.full(256, _PANDORA_MISMATCH, np.uint16)
    bits[Rejection.ACCEPTED] = 0
    bits[[Rejection.NO_DATA, Rejection.BORDER]] = _PANDORA_BORDER
    bits[Rejection.LEFT_RIGHT] = _PANDORA_OCCLUSION
    bits[Rejection.FILLED] = _PANDORA_FILLED_MISMATCH
    return bits[codes]


def _pandora_codes(mask: np.ndarray) -> np.ndarray:
    bits = mask.astype(np.uint16)
    return np.select(
        [bits & test != 0 for test in (_PANDORA_OCCLUSION, _PANDORA_INVALID, _PANDORA_FILLED)],
        [Rejection.LEFT_RIGHT, Rejection.NO_DATA, Rejection.FILLED],
        Rejection.ACCEPTED,
    )


def _s2p_codes(mask: np.ndarray) -> np.ndarray:
    return np.where(mask == 0, Rejection.NO_DATA, Rejection.ACCEPTED)


_S2P_MASK = SideFile(
    lambda path: path.with_name("rectified_mask.png"), "uint8", has_disparity, _s2p_codes, False
)
_PANDORA_MASK = SideFile(_pandora_mask_path, "uint16", _pandora_mask, _pandora_codes, True)

CONVENTIONS = {
    "acbm": Convention(1, np.nan),
    "middlebury": Convention(1, np.inf),
    "kitti": Convention(1, 0),
    "us3d": Convention(1, US3D_HOLE),
    "s2p": Convention(-1, np.nan, _S2P_MASK),
    "pandora": Convention(-1, PANDORA_HOLE, _PANDORA_MASK),
    "asp": Convention(-1, 0),  # its third band tells a hole from a true 0
}


def decode(stored: np.ndarray, flavor: str, divisor: float | None) -> np.ndarray:
    """Our disparity. With a divisor, the values are whole numbers and 0 is a hole."""
    convention = CONVENTIONS[flavor]
    if flavor == "asp":
        values, is_hole = stored[..., 0], ~(stored[..., 2] > 0)
    else:
        values = stored if stored.ndim == 2 else stored[..., 0]
        is_hole = values == (convention.hole if divisor is None else 0)
    with np.errstate(over="ignore", invalid="ignore"):
        # Adding 0 turns -0 into 0.
        disparity = (values.astype(np.float64) * convention.sign / (divisor or 1) + 0).astype("f4")
    disparity[is_hole | ~np.isfinite(disparity)] = np.nan
    return disparity


def encode(disparity: np.ndarray, flavor: str) -> np.ndarray:
    """The values to store. One that the flavour cannot hold is refused, never clipped."""
    convention = CONVENTIONS[flavor]
    is_known = np.isfinite(disparity)
    stored = convention.sign * disparity.astype(np.float32) + 0
    if flavor == "kitti":
        stored = np.rint(stored.clip(-1, KITTI_DIVISOR) * KITTI_DIVISOR)
        is_lost, reason = (stored < 1) | (stored > 65535), "it holds only 0 < d < 256"
    else:
        is_lost, reason = (stored == convention.hole) & (flavor != "asp"), "that marks a hole"
    if (is_lost := is_lost & is_known).any():
        raise InputError(
            f"The {flavor} flavor cannot hold the disparity {disparity[is_lost][0]:g}: {reason}. "
            "Choose another flavor, such as acbm or middlebury."
        )
    return np.where(is_known, stored, np.float32(convention.hole))
