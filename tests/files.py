"""Small files and results for the tests of reading and writing."""

from contextlib import closing

import dask.array as da
import numpy as np
from hypothesis import strategies as st

from napari_acbm import Rejection, Result
from napari_acbm.io._handles import open_dataset

UTM = {"crs": "EPSG:32631", "transform": (0.5, 0.0, 431000.0, 0.0, -0.5, 5412000.0)}


def pixels(shape=(40, 60), dtype="uint16", seed=0):
    return np.random.default_rng(seed).integers(1, 120, shape).astype(dtype)


def write_raster(path, image, driver="GTiff", edit=None, **profile):
    """Write an image, bands last, with GDAL. `edit(dataset)` runs before it is closed."""
    planes = np.moveaxis(np.atleast_3d(image), -1, 0)
    layout = dict(zip(("count", "height", "width"), planes.shape, strict=True))
    with open_dataset(path, "w", driver=driver, dtype=image.dtype, **layout, **profile) as dataset:
        dataset.write(planes)
        if edit:
            edit(dataset)
    return path


def opened(path, **options):
    return closing(open_dataset(path, **options))


def result_of(disparity, rejection=None, log_nfa=-5.0, **metadata):
    """A result around a map; its holes are NOT_MEANINGFUL unless codes are given."""
    disparity = np.array(disparity, np.float32)
    if rejection is None:
        rejection = np.where(np.isnan(disparity), Rejection.NOT_MEANINGFUL, Rejection.ACCEPTED)
    log_nfa = np.broadcast_to(log_nfa, disparity.shape).astype(np.float32)
    return Result(disparity, log_nfa, np.array(rejection, np.uint8), metadata)


def random_result(shape=(40, 60), seed=0, **metadata):
    """Half accepted, the rest with any code of 1 to 11. Disparities are multiples of 1/256."""
    rng = np.random.default_rng(seed)
    codes = np.where(rng.random(shape) < 0.5, 0, rng.integers(1, 12, shape))
    disparity = np.where(np.isin(codes, (0, 11)), rng.integers(1, 65536, shape) / 256, np.nan)
    return result_of(disparity, codes, rng.normal(-5, 3, shape), **metadata)


def chunked(result, chunks):
    return result.mapped(lambda array: da.from_array(array, chunks))


def never_computed(shape=(40, 60), **metadata):
    """A lazy result that fails the test if any of it is computed."""

    def fail(block):
        raise AssertionError("work was done")

    zeros = da.zeros(shape, chunks=1024)
    arrays = (zeros.map_blocks(fail, meta=np.empty((0, 0), kind)) for kind in ("f4", "f4", "u1"))
    return Result(*arrays, metadata)


@st.composite
def damaged(draw, content, reach=None):
    """A copy with a few of its first `reach` bytes replaced, dropped or added, or cut short."""
    content = bytearray(content)
    pieces = st.sampled_from([b"", b"-", b"9" * 12, b"#", b"\n", b"nan", b"1e999", b"0", b"\xff"])
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, min(reach or len(content), len(content))))
        content[at : at + draw(st.integers(0, 2))] = draw(pieces | st.binary(max_size=2))
    return bytes(content[: draw(st.none() | st.integers(0, len(content)))])
