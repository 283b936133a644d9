"""Write the aerial scene's files: `python sample_data/make_files.py [FOLDER]`."""

import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import tifffile

from napari_acbm.samples._aerial import aerial

REGIONS = ("buildings", "trees", "roads", "lake", "stripes", "cars", "occluded")


def write_files(folder: Path) -> None:
    scene = aerial()
    iio.imwrite(folder / "left.png", scene.left)
    iio.imwrite(folder / "right.png", scene.right)
    tifffile.imwrite(folder / "truth.tif", scene.truth, compression="zlib")
    bits = [scene.regions[name].astype(np.uint8) << bit for bit, name in enumerate(REGIONS)]
    iio.imwrite(folder / "regions.png", np.bitwise_or.reduce(bits))


if __name__ == "__main__":
    write_files(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
