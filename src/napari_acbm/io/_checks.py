"""Quick refusals that every reader shares."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..core._errors import InputError
from ..core._options import MAX_SIDE

MAX_BANDS = 512

AnyPath = str | os.PathLike[str]


def absolute(path: AnyPath) -> Path:
    """A path that means the same file in another working folder, as on a cluster's worker."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A {type(path).__name__} is not a path. Give the name of a file.")
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} holds a null character. Check the path.")
    return Path(path).expanduser().absolute()


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ("zarr.json", ".zarray", ".zgroup"))


def is_tiff(path: Path) -> bool:
    return path.is_file() and first_bytes(path, 4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def existing(path: AnyPath) -> Path:
    """The absolute path of a readable file that is not empty, or of a Zarr folder."""
    path = absolute(path)
    try:
        if is_zarr(path):
            return path
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give a file in it, or a Zarr store.")
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device. Save its content to a file first.")
        if not first_bytes(path, 1):
            raise InputError(f"{path} is empty. Copy or export it again.")
    except OSError as error:
        raise unreadable(path, error) from error
    return path


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def file_stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def one_line(cause: object) -> str:
    """The root cause of an error, fit for the middle of a sentence."""
    while isinstance(cause, BaseException) and cause.__cause__ is not None:
        cause = cause.__cause__
    text = getattr(cause, "strerror", None) or str(cause) or type(cause).__name__
    return " ".join(text.split()).rstrip(".")[:300]


def unreadable(path: Path, cause: object) -> InputError:
    return InputError(
        f"{path} cannot be read ({one_line(cause)}). "
        "Check that it is complete and in a supported format, or export it again."
    )


def changed(path: Path) -> InputError:
    return InputError(f"{path} has changed size or type since it was opened. Open it again.")


def check_layout(path: Path, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Refuse a (rows, columns[, bands]) image past the limits, from its header alone."""
    rows, columns, *bands = shape
    if max(rows, columns) > MAX_SIDE:
        raise InputError(
            f"{path} claims {rows} x {columns} pixels, and the limit is {MAX_SIDE} a side. "
            "Crop it, or export it again if its header is damaged."
        )
    if min(shape) < 1:
        raise InputError(f"{path} has shape {shape}, so no pixels. Export it again.")
    if bands and bands[0] > MAX_BANDS:
        raise InputError(
            f"{path} has {bands[0]} bands or planes, and the limit is {MAX_BANDS}. "
            "Export the ones to match."
        )
    if str(dtype).startswith("complex"):
        raise InputError(f"{path} holds complex values. Export their amplitude, and match that.")
    if np.dtype(dtype).kind not in "buif":
        raise InputError(f"{path} holds {dtype} values, not numbers. Export a numeric image.")
