"""The marks that the inspector leaves on the canvas."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Points

from ._result_layers import KEY

_ROLE = "inspected"
_COLORS = {"pixel": "white", "match": "cyan"}


class Markers:
    """A Points layer with the inspected pixel and its match, and a way to see the right image."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._hidden: list[Layer] = []
        self._revealed: Layer | None = None

    def mark(self, positions: dict[str, np.ndarray], size: float) -> None:
        """`positions` has the world position of the "pixel" and, if it has one, of its "match"."""
        layer = self._layer()
        layer.data = np.array(list(positions.values()))
        layer.selected_data = set()
        layer.size = size
        layer.border_color = [_COLORS[name] for name in positions]
        layer.features = {"name": list(positions)}

    def uncover(self, image: Layer | None) -> None:
        """Hide whatever lies over the image. With None, put everything back."""
        for layer in self._hidden:
            layer.visible = True
        if self._revealed is not None:
            self._revealed.visible = False
        self._hidden, self._revealed = [], None
        layers = list(self._viewer.layers)
        if image is not None and image in layers:
            above = layers[layers.index(image) + 1 :]
            self._hidden = [each for each in above if each.visible and not _is_marks(each)]
            for layer in self._hidden:
                layer.visible = False
            if not image.visible:
                image.visible, self._revealed = True, image

    def _layer(self) -> Points:
        layers = self._viewer.layers
        if (layer := next(filter(_is_marks, layers), None)) is not None:
            return layer
        active = layers.selection.active
        layer = Points(
            name=_ROLE,
            symbol="square",
            face_color="transparent",
            border_width=0.12,
            blending="translucent_no_depth",
            metadata={KEY: _ROLE},
        )
        layers.append(layer)
        layers.selection.active = active
        return layer


def _is_marks(layer: Layer) -> bool:
    return layer.metadata.get(KEY) == _ROLE
