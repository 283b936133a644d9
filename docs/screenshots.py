"""Walk through the tutorial in a real viewer, and save its screenshots.

xvfb-run -a -s "-screen 0 1366x768x24" python docs/screenshots.py
"""

import argparse
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

os.environ["NAPARI_CONFIG"] = ""  # napari's defaults, whoever runs this

import napari
from qtpy.QtCore import QEventLoop, QThreadPool, QTimer
from qtpy.QtWidgets import QWidget

from napari_acbm import Rejection

PLUGIN = "napari-acbm"
IN_THE_DOCS = ("viewer", "inspector", "scores", "height")


def settle(done: Callable[[], bool] = lambda: True) -> None:
    """Run the event loop until the workers have ended and the window is drawn."""
    calm = 0
    while calm < 6:
        loop = QEventLoop()
        QTimer.singleShot(100, loop.quit)
        loop.exec()
        calm = calm + 1 if done() and not QThreadPool.globalInstance().activeThreadCount() else 0


def deep_inside(mask: np.ndarray) -> tuple[int, int]:
    from scipy.ndimage import distance_transform_edt

    row, column = np.unravel_index(distance_transform_edt(mask).argmax(), mask.shape)
    return int(row), int(column)


def bring_forward(widget: QWidget) -> None:
    widget.parentWidget().raise_()


def tour(viewer: napari.Viewer, folder: Path) -> Iterator[str]:
    """Take each step, and yield its name."""
    _, match = viewer.window.add_plugin_dock_widget(PLUGIN, "Match")
    viewer.open_sample(PLUGIN, "aerial")
    settle()
    viewer.reset_view()
    yield "sample"
    match.more.heading.native.click()
    yield "options"
    match.more.heading.native.click()
    match.match_button.native.click()
    settle(lambda: not match.jobs.job.busy)
    yield "viewer"

    match.result.inspect_button.native.click()
    inspector = list(viewer.window.dock_widgets.values())[-1]
    inspector.inspect(*deep_inside(viewer.layers["rejection"].data == Rejection.SELF_SIMILAR))
    yield "inspector"

    bring_forward(match.native)
    viewer.layers.remove("inspected")
    match.result.tighten.value = 100
    match.result.scores.truth.value = viewer.layers["truth"]
    yield "scores"
    match.result.save(folder / "result.tif")
    yield "saved"
    match.result.scores.truth.value = None
    for name in ("rejection", "disparity", "log NFA"):
        viewer.layers.remove(name)
    settle()
    viewer.open(folder / "result.tif", plugin=PLUGIN)
    yield "reopened"

    match.result.tools_button.native.click()
    tools = list(viewer.window.dock_widgets.values())[-1]
    yield "tools"
    tools.task.value = "height"
    height = tools.tools["height"]
    height.numbers["base_to_height"].value, height.numbers["pixel_size"].value = "0.25", "0.5"
    height.buttons["Show in 3D"].native.click()
    yield "height"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--theme", default="dark", choices=["dark", "light"])
    parser.add_argument("--all-steps-to", type=Path, help="save every step in this folder instead")
    arguments = parser.parse_args()
    output = arguments.all_steps_to or Path(__file__).parent / "images"
    output.mkdir(parents=True, exist_ok=True)
    viewer = napari.Viewer()
    viewer.theme = arguments.theme
    viewer.window.resize(1366, 768)
    with tempfile.TemporaryDirectory() as folder:
        for step in tour(viewer, Path(folder)):
            settle()
            if arguments.all_steps_to or step in IN_THE_DOCS:
                picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
                ImageOps.posterize(picture.convert("RGB"), 6).save(
                    output / f"{step}.png", optimize=True
                )
    viewer.close()


if __name__ == "__main__":
    main()
