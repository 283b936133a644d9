"""Time and memory of `acbm match`, whole and resumed, on a gigapixel GeoTIFF pair.

    python benchmarks/gigapixel.py [--size 32768] [--keep FOLDER]

At the default size it needs about 20 GB of temporary space (TMPDIR), and deletes it afterwards.
"""

import argparse
import json
import math
import resource
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import rasterio
import tifffile
from processes import ACBM, measured
from rasterio.enums import Resampling
from rasterio.windows import Window
from scenes import DATA

import napari_acbm as acbm
from napari_acbm.io.store._run import save_to_store
from napari_acbm.io.store._store import Store
from napari_acbm.tiling._runner import Tiles

RANGE = (-32, 31)
OPEN_FILES = 128


class Repeated:
    """A square image of any side that repeats one of the kunming pair's, read by windows."""

    ndim = 2

    def __init__(self, name, side):
        self.texture = tifffile.imread(DATA / "kunming" / f"{name}.tiff")
        self.shape, self.dtype = (side, side), self.texture.dtype

    def __getitem__(self, key):
        (top, bottom, _), (left, right, _) = map(slice.indices, key, self.shape)
        height, width = self.texture.shape
        # Each copy along a row starts at another height, or every match would have many twins.
        copies = [
            self.texture[(np.arange(top, bottom) + 391 * copy) % height]
            for copy in range(left // width, (right - 1) // width + 1)
        ]
        return np.hstack(copies)[:, left % width :][:, : right - left]


def write_pair(folder, side):
    """Tiled, compressed uint16 GeoTIFFs with overviews, written a strip at a time."""
    profile = {"width": side, "height": side, "count": 1, "dtype": "uint16", "crs": "EPSG:32648"}
    layout = {"tiled": True, "blockxsize": 512, "blockysize": 512, "bigtiff": "if_safer"}
    packing = {"compress": "deflate", "zlevel": 1, "predictor": 2, "num_threads": "all_cpus"}
    transform = rasterio.Affine(0.65, 0, 270_000, 0, -0.65, 2_770_000)
    paths = [folder / f"{name}_{side}.tif" for name in ("left", "right")]
    for name, path in zip(("left", "right"), paths, strict=True):
        if path.exists():
            continue
        image, draft = Repeated(name, side), path.with_suffix(".draft.tif")
        with rasterio.open(draft, "w", transform=transform, **profile, **layout, **packing) as file:
            for top in range(0, side, 512):
                strip = image[top : top + 512, :]
                file.write(strip, 1, window=Window(0, top, side, len(strip)))
            factors = [2**level for level in range(1, 10) if side >> level >= 1024]
            file.build_overviews(factors, Resampling.nearest)
        draft.rename(path)
    return paths


def run_match(pair, output):
    """Seconds, peak megabytes and the share of pixels accepted, for one whole process."""
    command = [*ACBM, "match", *pair, "-o", output, "--range", *map(str, RANGE), "--json"]
    seconds, peak, report = measured(command)
    counts = json.loads(report)["counts"]
    return seconds, peak, counts["ACCEPTED"] / sum(counts.values())


def resume(pair, output):
    """Seconds to finish a store that lacks its last tenth. Deletes the store."""
    store = Store.open(output)
    tiles = store.indices()
    for index in tiles[round(0.9 * len(tiles)) :]:
        store.record.file("done", index).unlink()
    seconds, *_ = run_match(pair, output)
    shutil.rmtree(output)
    return seconds


def compare_sizes(side, scratch, keep):
    run_match(write_pair(scratch, 1024), scratch / "warm-up.zarr")
    per_pixel = []
    for size, folder in ((round(side / math.sqrt(10)), scratch), (side, keep or scratch)):
        seconds, peak, kept = run_match(write_pair(folder, size), scratch / "result.zarr")
        resumed = resume(write_pair(folder, size), scratch / "result.zarr")
        per_pixel.append(1e9 * seconds / size**2)
        print(
            f"{size} x {size}: {seconds:.1f} s, {per_pixel[-1]:.0f} ns a pixel, "
            f"peak {peak:.0f} MB, {kept:.1%} accepted; "
            f"resumed at 90 %: {resumed:.1f} s, {resumed / seconds:.1%} of the whole run",
            flush=True,
        )
    print(f"Time per pixel, large over small: {per_pixel[1] / per_pixel[0]:.2f}")


def build_huge(scratch):
    pair = Repeated("left", 100_000), Repeated("right", 100_000)
    start = time.perf_counter()
    result = acbm.match(*pair, disparity_range=RANGE)
    built = time.perf_counter()
    Store.create(scratch / "huge.zarr", result).run_tile(Tiles(result), (50, 50))
    print(
        f"100,000 x 100,000: lazy result in {built - start:.1f} s, "
        f"its store and first tile in {time.perf_counter() - built:.1f} s more"
    )


def many_tiles(tiles, scratch):
    """The smallest tiles, from files too large to be loaded whole."""
    pair = write_pair(scratch, max(4608, 512 * math.ceil(math.sqrt(tiles / 2))))
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (OPEN_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )
    result = acbm.match(*map(acbm.read_image, pair), disparity_range=RANGE, chunks=(256, 512))
    process, samples = psutil.Process(), []

    def sample(done, total):
        samples.append((process.memory_info().rss / 1e6, process.num_fds()))

    # A small GDAL cache is full at once, so that any growth that is left is a leak.
    with rasterio.Env(GDAL_CACHEMAX=2**25):
        save_to_store(result, scratch / "many.zarr", on_progress=sample)
    memory, files = np.transpose(samples[1:])
    quarters = ", ".join(f"{quarter.max():.0f}" for quarter in np.array_split(memory, 4))
    print(
        f"{len(memory)} tiles under a limit of {OPEN_FILES} open files, with a 32 MB GDAL cache: "
        f"peak MB in each quarter of the run {quarters}; at most {files.max():.0f} files open"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=32768, help="the side of the large pair")
    parser.add_argument("--tiles", type=int, default=1000, help="tiles in the flat-memory run")
    parser.add_argument("--keep", type=Path, help="keep the large pair here, or reuse it")
    arguments = parser.parse_args()
    if not (DATA / "kunming").is_dir():
        parser.error(f"{DATA} has no kunming pair: set ACBM_DATA to the folder of real pairs")
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    # GDAL's cache would otherwise keep what this process writes, and blur the memory figures.
    with tempfile.TemporaryDirectory() as scratch, rasterio.Env(GDAL_CACHEMAX=2**28):
        compare_sizes(arguments.size, Path(scratch), arguments.keep)
        many_tiles(arguments.tiles, Path(scratch))
        build_huge(Path(scratch))


if __name__ == "__main__":
    main()
