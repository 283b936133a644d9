"""Accuracy and time beside Pandora, each as a whole command on the same files and cores.

    python benchmarks/against_pandora.py PATH_OF_THE_PANDORA_COMMAND

Install `pandora[sgm]` in an environment of its own. It runs the census and SGM pipeline that its
manual starts with.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from scenes import MIDDLEBURY, grey, load_scene, print_table

import napari_acbm as acbm

PIPELINE = {
    "matching_cost": {"matching_cost_method": "census", "window_size": 5, "subpix": 1},
    "optimization": {
        "optimization_method": "sgm",
        "penalty": {"penalty_method": "sgm_penalty", "P1": 8, "P2": 32},
    },
    "disparity": {"disparity_method": "wta", "invalid_disparity": "NaN"},
    "refinement": {"refinement_method": "vfit"},
    "filter": {"filter_method": "median", "filter_size": 3},
    "validation": {"validation_method": "cross_checking_accurate"},
}


def seconds(*command):
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start


def compare(name, pandora, folder):
    """Our score and Pandora's, then our time and Pandora's."""
    scene, paths = load_scene(name), [folder / "left.tif", folder / "right.tif"]
    for path, view in zip(paths, (scene.left, scene.right), strict=True):
        tifffile.imwrite(path, np.nan_to_num(grey(view), nan=-9999))
    low, high = scene.disparity_range
    images = {
        "left": {"img": str(paths[0]), "disp": [-high, -low]},
        "right": {"img": str(paths[1])},
    }
    (folder / "job.json").write_text(json.dumps({"input": images, "pipeline": PIPELINE}))
    flags = "--range", low, high, "--nodata", -9999, "--overwrite", "-o", folder / "ours.tif"
    ours = seconds(Path(sys.executable).with_name("acbm"), "match", *paths, *flags)
    theirs = seconds(pandora, folder / "job.json", folder)
    files = (folder / "ours.tif", None), (folder / "left_disparity.tif", "pandora")
    return *(scene.score(acbm.read_disparity(*file)) for file in files), ours, theirs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pandora")
    command = parser.parse_args().pandora
    with tempfile.TemporaryDirectory() as scratch:
        compare("map", command, Path(scratch))  # to warm both tools' caches
        names = (*MIDDLEBURY, "reunion", "kunming", "jacksonville")
        found = {name: compare(name, command, Path(scratch)) for name in names}
    means = (np.mean([found[name][i] for name in MIDDLEBURY], axis=0) for i in range(4))
    rows = {"Seven Middlebury": [*means]} | {name: found[name] for name in names[len(MIDDLEBURY) :]}
    print_table(
        ["Scene", "acbm", "Pandora", "Pandora's time over ours"],
        [[name, tuple(a), tuple(b), f"{d / c:.1f}"] for name, (a, b, c, d) in rows.items()],
    )
