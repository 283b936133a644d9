"""Depths or heights as a Surface layer that stands on the image."""

from dataclasses import dataclass

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Surface

from ...core._errors import InputError
from ._arrays import contrast_limits, thinned
from ._placement import window_affine
from ._result_layers import KEY

_SIDE = 400  # vertices; more would stall the viewer
_STEEPEST = 6  # a triangle that rises more, per pixel, joins two surfaces


@dataclass(frozen=True)
class Mesh:
    """Vertices are (rise, row, column), in the pixels of the full-size image."""

    vertices: np.ndarray
    faces: np.ndarray
    values: np.ndarray


def mesh(values: np.ndarray, rise_per_unit: float, shape: tuple[int, int]) -> Mesh:
    """Triangles between the known values, which may be an overview of an image of `shape`."""
    values = values[thinned(values.shape, _SIDE)]
    known = np.isfinite(values)
    steps = np.divide(shape, values.shape)
    rise = values * rise_per_unit
    numbers = np.arange(values.size).reshape(values.shape)
    a, b, c, d = numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, :-1], numbers[1:, 1:]
    faces = np.concatenate([np.stack(f, axis=-1).reshape(-1, 3) for f in ((a, c, b), (b, c, d))])
    faces = faces[np.ptp(rise.ravel()[faces], axis=1) <= _STEEPEST * steps.max()]  # NaN fails
    if not len(faces):
        raise InputError("Too few pixels have a value to make a surface. Check the numbers given.")
    rows, columns = np.nonzero(known)
    rise = rise[known] - np.percentile(rise[known], 0.5)
    vertices = np.column_stack([rise, rows * steps[0], columns * steps[1]])
    return Mesh(vertices.astype(np.float32), (np.cumsum(known) - 1)[faces], values[known])


def show_relief(viewer: ViewerModel, relief: Mesh, name: str, over: Layer) -> None:
    """Replace the last relief, and turn the view to 3D."""
    for layer in [layer for layer in viewer.layers if layer.metadata.get(KEY) == "relief"]:
        viewer.layers.remove(layer)
    affine = np.eye(4)
    affine[1:, 1:] = window_affine(over, (slice(None), slice(None)))
    up = 1 if viewer.scene.camera.orientation[0] == "towards" else -1
    affine[0, 0] = up * np.sqrt(abs(np.linalg.det(affine)))
    surface = Surface(
        (relief.vertices, relief.faces, relief.values),
        name=name,
        colormap="turbo",
        contrast_limits=contrast_limits(relief.values[None], (0, 1)),
        affine=affine,
        shading="none",
        metadata={KEY: "relief"},
    )
    surface.colorbar.visible = True
    for layer in viewer.layers:
        if layer.visible and KEY in layer.metadata:
            layer.visible = False
    viewer.dims.ndisplay = 3
    viewer.layers.append(surface)
    viewer.scene.camera.set_view_direction((-up, -1, -0.3), up_direction=(up, -1, -0.3))
    viewer.fit_to_view()
