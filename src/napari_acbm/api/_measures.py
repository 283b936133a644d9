"""Depth and height from disparity, and saving them."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from ..core._errors import InputError
from ..core._result import Result
from ..core._types import ImageSource, LazyArray, Metadata
from ..io import _atomic
from ..io._blocks import in_memory
from ..io._checks import AnyPath, absolute
from ..io._ply import write_ply
from ..io._raster import Raster
from ..io.cameras._calibration import read_calibration
from ..io.disparities._flavors import TIFF_SUFFIXES
from ..io.results._geotiff import write_measure
from ._arguments import as_map, checked_number
from ._clouds import colours_of, placement
from ._files import input_paths


def depth(
    result: Result | ImageSource,
    *,
    focal_length: float | None = None,
    baseline: float | None = None,
    offset: float = 0.0,
    calibration: AnyPath | None = None,
) -> LazyArray:
    """Distance along the optical axis, `focal_length * baseline / (disparity + offset)`.

    Parameters
    ----------
    result : Result or (rows, columns) array-like
    focal_length : float
        In pixels.
    baseline : float
        In the unit wanted for the depth; negative if the other camera is to the left.
    offset : float
        The column of the right principal point less that of the left (Middlebury's `doffs`).
    calibration : str or path, optional
        A Middlebury `calib.txt`, in place of the three numbers. Its baseline is in millimetres.

    Returns
    -------
    depth : (rows, columns) float32
        Lazy if the input is. NaN for holes, and for points at infinity or behind the camera.

    Examples
    --------
    >>> depth([[20.0, 50.0, 0.0]], focal_length=1000, baseline=0.2).tolist()
    [[10.0, 4.0, nan]]
    """
    disparity = as_map(result, "result")
    if calibration is not None:
        if focal_length is not None or baseline is not None or offset:
            raise InputError("Both a calibration file and numbers were given. Give only one.")
        camera = read_calibration(calibration, disparity.shape[1])
        focal_length, baseline, offset = camera.focal_length, camera.baseline, camera.offset
    if focal_length is None or baseline is None:
        raise InputError("Depth needs a camera. Give focal_length and baseline, or a calibration.")
    scale = checked_number(focal_length, "focal_length", positive=True)
    scale *= _checked_nonzero(baseline, "baseline")
    return _pixelwise(partial(_depth, scale, checked_number(offset, "offset")), disparity)


def height(
    result: Result | ImageSource,
    *,
    base_to_height: float,
    pixel_size: float,
    reference: float = 0.0,
) -> LazyArray:
    """Relative height from far above, `(disparity - reference) * pixel_size / base_to_height`.

    Parameters
    ----------
    result : Result or (rows, columns) array-like
    base_to_height : float
        The baseline over the altitude; negative if higher ground has the lower disparity.
    pixel_size : float
        A pixel's width on the ground, in the unit wanted for the height.
    reference : float
        The disparity of height 0.

    Returns
    -------
    height : (rows, columns) float32
        Lazy if the input is. NaN for holes.

    Examples
    --------
    >>> height([[2.0, 7.0]], base_to_height=0.25, pixel_size=0.5, reference=2).tolist()
    [[0.0, 10.0]]
    """
    scale = checked_number(pixel_size, "pixel_size", positive=True)
    scale /= _checked_nonzero(base_to_height, "base_to_height")
    convert = partial(_height, scale, checked_number(reference, "reference"))
    return _pixelwise(convert, as_map(result, "result"))


def save_measure(
    values: ImageSource,
    path: AnyPath,
    *,
    like: Result | Raster | None = None,
    image: ImageSource = None,
    pixel_size: float | None = None,
    focal_length: float | None = None,
    principal_point: tuple[float, float] | None = None,
    calibration: AnyPath | None = None,
    overwrite: bool = False,
) -> None:
    """Save depths or heights as a GeoTIFF or a point cloud, in bounded memory.

    Parameters
    ----------
    values : (rows, columns) array-like
        From `depth` or `height`. NaN is a hole.
    path : str or path
        `.tif` for a float32 GeoTIFF, `.ply` for a binary point cloud.
    like : Result or image from `read_image`, optional
        Gives its georeference. A cloud of heights is in its map coordinates, if it is projected.
    image : array-like, optional
        The left image, grey or with bands last, to colour a cloud.
    pixel_size : float, optional
        For a cloud of heights with no map: x is `column * pixel_size`, y is `-row * pixel_size`.
    focal_length, principal_point, calibration : optional
        For a cloud of depths, in the camera's frame: x right, y down, z ahead. The principal point
        is (row, column), by default the centre. A Middlebury `calib.txt` gives both.
    overwrite : bool
        Replace an existing output.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cloud.ply")
    ...     save_measure([[1.0, 2.0, float("nan")]], path, pixel_size=0.5)
    ...     b"element vertex 2" in path.read_bytes()
    True
    """
    if isinstance(values, Result):
        raise InputError("A result is not a measure. Give its depth or its height, or use save.")
    values, path = as_map(values, "values"), absolute(path)
    georeference, inputs = _origin(like)
    check_measure_output(
        path, overwrite=overwrite, inputs=[*inputs, calibration, getattr(image, "path", None)]
    )
    with _atomic.staged(path, overwrite=overwrite) as draft:
        if path.suffix.lower() in TIFF_SUFFIXES:
            write_measure(values, draft, georeference)
            return
        camera = focal_length, principal_point, calibration
        locate, is_map = placement(values.shape, georeference, pixel_size, *camera)
        colours = None if image is None else colours_of(image, values.shape)
        write_ply(values, draft, locate, colours, precise=is_map)


def check_measure_output(
    path: AnyPath, *, overwrite: bool, inputs: Iterable[AnyPath | None] = ()
) -> None:
    path = absolute(path)
    if path.suffix.lower() not in (*TIFF_SUFFIXES, ".ply"):
        raise InputError(f"{path.name} is no name for a measure. End it with .tif or .ply.")
    _atomic.check_file(path, overwrite=overwrite, inputs=inputs)


def _origin(like: object) -> tuple[Metadata | None, Sequence[AnyPath | None]]:
    """The georeference, and the files that must not be overwritten."""
    if isinstance(like, Result):
        return like.metadata.get("georeference"), input_paths(like)
    if isinstance(like, Raster):
        return like.georeference, [like.path]
    if like is not None:
        raise InputError(f"like is a {type(like).__name__}. Give a Result, or a read_image image.")
    return None, []


def _checked_nonzero(value: float, name: str) -> float:
    if checked_number(value, name) == 0:
        raise InputError(f"{name} is 0, which gives no parallax. Give the pair's own.")
    return float(value)


def _pixelwise(convert: Callable[[np.ndarray], np.ndarray], disparity: LazyArray) -> LazyArray:
    if in_memory(disparity):
        return convert(disparity)
    return disparity.map_blocks(convert, meta=np.empty((0, 0), np.float32))


def _depth(scale: float, offset: float, disparity: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", over="ignore"):
        distance = (scale / (disparity.astype(np.float64) + offset)).astype(np.float32)
    return np.where(np.isfinite(distance) & (distance > 0), distance, np.float32(np.nan))


def _height(scale: float, reference: float, disparity: np.ndarray) -> np.ndarray:
    heights = ((disparity.astype(np.float64) - reference) * scale).astype(np.float32)
    return np.where(np.isfinite(heights), heights, np.float32(np.nan))
