"""The kinds of disparity file, by name. Importing this module loads nothing heavy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..core._errors import InputError

if TYPE_CHECKING:
    from pathlib import Path

    from ._checks import AnyPath

TIFF_SUFFIXES = (".tif", ".tiff")
# What each flavour is written as. The first flavour with a suffix is that suffix's default.
SUFFIXES = {
    "acbm": (*TIFF_SUFFIXES, ".zarr"),
    "middlebury": (".pfm",),
    "kitti": (".png",),
    "us3d": TIFF_SUFFIXES,
    "s2p": TIFF_SUFFIXES,
    "pandora": TIFF_SUFFIXES,
    "asp": TIFF_SUFFIXES,
}
FLAVORS = tuple(SUFFIXES)


class FlavorNeeded(InputError):
    """The file does not say which sign or scale it uses."""


def check_flavor(flavor: str | None) -> None:
    if flavor is not None and flavor not in FLAVORS:
        raise InputError(f"The flavor {flavor!r} is unknown. Choose one of: {', '.join(FLAVORS)}.")


def output_flavor(path: Path, flavor: str | None) -> str:
    """The flavour to write: the one asked for if it suits the suffix, or the suffix's own."""
    check_flavor(flavor)
    candidates = FLAVORS if flavor is None else (flavor,)
    for name in candidates:
        if path.suffix.lower() in SUFFIXES[name]:
            return name
    suffixes = dict.fromkeys(suffix for name in candidates for suffix in SUFFIXES[name])
    raise InputError(
        f"{path.name} is no name for {f'the {flavor} flavor' if flavor else 'a disparity file'}. "
        f"End it with {' or '.join(suffixes)}."
    )


def read_disparity(
    path: AnyPath, flavor: str | None = None, *, divisor: float | None = None
) -> Any:
    """Read a disparity file of any flavour as `d = x_left - x_right`, with NaN for holes.

    Parameters
    ----------
    path : str or path
    flavor : {"acbm", "middlebury", "kitti", "us3d", "s2p", "pandora", "asp"}, optional
        The tool whose sign and holes the file has. It may be left out for a saved result, a PFM
        (Middlebury) and a 16-bit PNG (KITTI). `"acbm"` also reads a plain float image as it is.
    divisor : float, optional
        For images of whole numbers, such as Middlebury's older truths: the stored value of one
        pixel of disparity. 0 is a hole.

    Returns
    -------
    disparity : (rows, columns) float32
        A NumPy array, or above 16.8 megapixels a lazy dask array.

    Raises
    ------
    InputError
        If the file cannot be read, or does not tell its flavour. A sign is never guessed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "truth.npy")
    ...     np.save(path, np.array([[0, 20], [8, 4]], np.uint8))
    ...     read_disparity(path, divisor=8).tolist()
    [[nan, 2.5], [1.0, 0.5]]
    """
    from ._results import read_result

    return read_result(path, flavor, divisor).disparity
