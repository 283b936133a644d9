"""The tools that measure: depth and height, shown in 3D or exported."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from magicgui.widgets import FileEdit, LineEdit, Widget
from napari.viewer import Viewer

from ....api._measures import depth, height, save_measure
from ....core._errors import InputError
from ....core._types import LazyArray, Metadata
from ....io.cameras._calibration import read_calibration
from ....tiling._runner import Progress
from ...layers._arrays import Key, ReadOnDemand
from ...layers._relief import Mesh, mesh, show_relief
from ...layers._shown import ShownResult
from .._jobs import JobBar
from .._option_fields import number_field, typed_number
from .._panel import ask_where, chosen_file, form
from ._tools import Tool, chosen_result, result_choice

_FILE_TYPES = {"GeoTIFF": (".tif", ".tiff"), "Point cloud": (".ply",)}

Formula = Callable[[LazyArray], LazyArray]


class _Measure(Tool):
    """Subclasses say how disparity becomes the measure."""

    title: str

    def __init__(self, viewer: Viewer, jobs: JobBar, about: str, *fields: Widget) -> None:
        self.result = result_choice(viewer)
        super().__init__(viewer, jobs, about, form(self.result, *fields))
        self.add_buttons({"Show in 3D": self.show_in_3d, "Export…": self._ask_and_export})

    def formula(self, shown: ShownResult) -> Formula:
        """From disparities, at any level of the pyramid, to the measure."""
        raise NotImplementedError

    def rise(self, shown: ShownResult) -> Callable[[np.ndarray], float]:
        """From the values to how many pixels one unit of them rises toward the camera."""
        raise NotImplementedError

    def cloud_options(self) -> Metadata:
        raise NotImplementedError

    def show_in_3d(self) -> None:
        layer = self.result.value
        shown = chosen_result(layer)
        formula, rise = self.formula(shown), self.rise(shown)

        def work(_: Progress) -> Mesh:
            values = formula(shown.result(level=-1).disparity)
            if not np.isfinite(values).any():
                raise InputError(f"No pixel has a {self.title}. Check the numbers' signs.")
            return mesh(values, rise(values), shown.shape)

        show = partial(show_relief, self._viewer, name=self.title, over=layer)
        self._jobs.run("Measuring", work, show)

    def export(self, path: Path) -> None:
        shown = chosen_result(self.result.value)
        formula, options = self.formula(shown), self.cloud_options()
        image = shown.pair.left if shown.pair else None

        def work(report: Progress) -> None:
            if path.resolve() == (shown.path and shown.path.resolve()):
                raise InputError(f"{path} is the result itself. Choose another name.")
            result = shown.whole_result()
            values = formula(_watched(result.disparity, report))
            save_measure(values, path, like=result, image=image, overwrite=True, **options)

        self._jobs.run("Exporting", work, lambda _: self._jobs.note.say(f"Saved {path.name}."))

    def _ask_and_export(self) -> None:
        self.formula(chosen_result(self.result.value))  # refuses bad numbers before the dialog
        if answer := ask_where(self.native, f"Export the {self.title}", _FILE_TYPES):
            self.export(answer[0])


class Depth(_Measure):
    title = "depth"

    def __init__(self, viewer: Viewer, jobs: JobBar) -> None:
        self.numbers = {
            "focal_length": number_field(label="focal length", placeholder="in pixels"),
            "baseline": number_field(label="baseline", placeholder="in the depth's unit"),
            "offset": number_field(
                0, label="offset", tooltip="The right principal point's column less the left's."
            ),
        }
        self.calibration = FileEdit(
            label="or calib.txt", filter="*.txt", tooltip="A Middlebury calibration file."
        )
        about = "Depth = focal length x baseline / (disparity + offset)."
        super().__init__(viewer, jobs, about, *self.numbers.values(), self.calibration)

    def formula(self, shown: ShownResult) -> Formula:
        return _tried(partial(depth, **self._camera(shown)))

    def rise(self, shown: ShownResult) -> Callable[[np.ndarray], float]:
        focal_length = self._camera(shown)["focal_length"]
        return lambda values: -focal_length / float(np.nanmedian(values))

    def cloud_options(self) -> Metadata:
        if path := chosen_file(self.calibration):
            return {"calibration": path}
        return {"focal_length": typed_number(self.numbers["focal_length"])}

    def _camera(self, shown: ShownResult) -> Metadata:
        if path := chosen_file(self.calibration):
            camera = read_calibration(path, shown.shape[1])
            return {name: getattr(camera, name) for name in self.numbers}
        return _typed(self.numbers)


class Height(_Measure):
    title = "height"

    def __init__(self, viewer: Viewer, jobs: JobBar) -> None:
        self.numbers = {
            "base_to_height": number_field(label="base / height", placeholder="such as 0.25"),
            "pixel_size": number_field(label="pixel size", placeholder="in the height's unit"),
            "reference": number_field(0, label="reference", tooltip="The disparity of height 0."),
        }
        about = "Height = (disparity - reference) x pixel size / (base / height)."
        super().__init__(viewer, jobs, about, *self.numbers.values())

    def formula(self, shown: ShownResult) -> Formula:
        return _tried(partial(height, **_typed(self.numbers)))

    def rise(self, shown: ShownResult) -> Callable[[np.ndarray], float]:
        pixel_size = typed_number(self.numbers["pixel_size"])
        return lambda _: 1 / pixel_size

    def cloud_options(self) -> Metadata:
        return {"pixel_size": typed_number(self.numbers["pixel_size"])}


def _typed(fields: dict[str, LineEdit]) -> Metadata:
    values = {name: typed_number(field) for name, field in fields.items()}
    for name, value in values.items():
        if value is None:
            raise InputError(f"The field '{fields[name].label}' is empty. Type a number in it.")
    return values


def _tried(formula: Formula) -> Formula:
    formula(np.ones((1, 1)))
    return formula


def _watched(values: LazyArray, report: Progress) -> ReadOnDemand:
    """The same values, which report each read and so can be cancelled."""
    rows = values.shape[0]

    def read(key: Key) -> np.ndarray:
        report(np.min(range(rows)[key[0]], initial=rows), rows)
        return np.asarray(values[key])

    return ReadOnDemand(values.shape, values.dtype, read)
