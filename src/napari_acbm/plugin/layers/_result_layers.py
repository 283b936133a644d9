"""A result's three layers: making them, finding them again, and putting them in a viewer."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.utils import CyclicLabelColormap

from ._arrays import LayerData, contrast_limits, full_size, layer_data
from ._image_layers import DISPARITY_COLORMAP, LayerState
from ._placement import TRANSFORMS, placement
from ._reasons import COLORS, reason
from ._shown import ShownResult

# The key in `layer.metadata` of every layer that this plugin derives: a ShownResult, or a word.
KEY = "acbm"

NAMES = {"log_nfa": "log NFA", "disparity": "disparity", "rejection": "rejection"}
_LOG_NFA_LIMITS = (-300, 10)


def result_layers(shown: ShownResult) -> list[Layer]:
    """The layers of a result, lowest first."""
    layers = [_new_layer(shown, name, NAMES[name]) for name in _outputs(shown)]
    for layer in layers:
        if isinstance(layer, Image):
            layer.colorbar.visible = True
    return layers


def is_derived(layer: Layer) -> bool:
    return KEY in layer.metadata


def output_of(data: LayerData, metadata: LayerState) -> tuple[ShownResult, str] | None:
    """The result and the name of the output that a layer shows. None for a copy of the layer."""
    shown = metadata.get(KEY)
    if isinstance(shown, ShownResult):
        for name, levels in shown.arrays.items():
            if levels[0] is full_size(data):
                return shown, name
    return None


def shown_of(layer: Layer | None) -> ShownResult | None:
    output = None if layer is None else output_of(layer.data, layer.metadata)
    return output[0] if output else None


def layers_of(viewer: ViewerModel, shown: ShownResult) -> dict[str, Layer]:
    """The result's layers that are in the viewer, by the name of their output."""
    outputs = ((output_of(layer.data, layer.metadata), layer) for layer in viewer.layers)
    return {output[1]: layer for output, layer in outputs if output and output[0] is shown}


def main_layer(viewer: ViewerModel, shown: ShownResult) -> Layer | None:
    layers = layers_of(viewer, shown)
    return layers.get("disparity", next(iter(layers.values()), None))


def results_in(viewer: ViewerModel) -> list[ShownResult]:
    return list(dict.fromkeys(filter(None, map(shown_of, viewer.layers))))


def result_in_focus(viewer: ViewerModel, last: ShownResult | None) -> ShownResult | None:
    """The result of the selected layer, or else the last one in focus, or else the topmost."""
    results = results_in(viewer)
    # An imported file is more often a truth to compare with than a result to look at.
    results = [shown for shown in results if not shown.is_imported] or results
    liked = (shown_of(viewer.layers.selection.active), last, *reversed(results))
    return next((shown for shown in liked if shown in results), None)


def show_result(
    viewer: ViewerModel,
    shown: ShownResult,
    *,
    suffix: str = "",
    over: Layer | None = None,
    replacing: ShownResult | None = None,
) -> Iterator[None]:
    """Add the result's layers, laid over a layer, or update those of the result it replaces.

    napari takes a moment to add a layer, to first draw it, and to draw its colour bar: so it yields
    between them.
    """
    old = layers_of(viewer, replacing) if replacing else {}
    for layer in viewer.layers:
        if layer.visible and shown_of(layer) not in (None, replacing):
            layer.visible = False  # or it would show through the new one's holes
    all_hidden = not any(layer.visible for layer in old.values())
    for name in _outputs(shown):
        if name in old:
            layer = _updated(viewer, old[name], shown, name)
            layer.visible |= all_hidden and name != "log_nfa"
        else:
            layer = _new_layer(shown, name, f"{NAMES[name]} {suffix}".strip())
        if over is not None:
            _follow(layer, over)
        if layer not in viewer.layers:
            yield
            viewer.layers.append(layer)
        yield
    viewer.layers.selection.active = layer  # the codes, whose names napari gives on hover
    for layer in layers_of(viewer, shown).values():
        if isinstance(layer, Image) and not layer.colorbar.visible:
            yield
            layer.colorbar.visible = True  # builds it now, so that the next turn only draws it
            layer.colorbar.visible = False
            yield
            layer.colorbar.visible = True


def _outputs(shown: ShownResult) -> list[str]:
    return ["disparity"] if shown.is_imported else list(NAMES)


def _new_layer(shown: ShownResult, name: str, title: str) -> Layer:
    data = layer_data(shown.arrays[name])
    common = {"name": title, "multiscale": shown.is_pyramid, "metadata": {KEY: shown}}
    if name == "rejection":
        layer = _rejection_layer(data, common)
    else:
        layer = Image(
            data,
            colormap=DISPARITY_COLORMAP if name == "disparity" else "magma",
            contrast_limits=limits(shown, name),
            visible=name == "disparity",
            rgb=False,
            **common,
        )
    shown.changed.connect(layer.refresh)  # held weakly
    return layer


def _updated(viewer: ViewerModel, layer: Layer, shown: ShownResult, name: str) -> Layer:
    if layer.multiscale or shown.is_pyramid:  # napari cannot change a layer's levels
        new = _new_layer(shown, name, layer.name)
        new.visible, new.opacity, new.colormap = layer.visible, layer.opacity, layer.colormap
        place = viewer.layers.index(layer)
        del viewer.layers[place]
        viewer.layers.insert(place, new)
        return new
    layer.metadata[KEY] = shown
    layer.data = shown.arrays[name][0]
    if isinstance(layer, Image):
        layer.contrast_limits_range = layer.contrast_limits = limits(shown, name)
    else:
        layer.editable = False
    shown.changed.connect(layer.refresh)
    return layer


def limits(shown: ShownResult, name: str) -> tuple[float, float]:
    """Contrast limits from the values, or from what is expected where none is computed yet."""
    geometry = shown.levels[0].geometry
    low, high = geometry.disparity_range if geometry else (0, 1)
    expected = (low, max(high, low + 1)) if name == "disparity" else _LOG_NFA_LIMITS
    return contrast_limits(shown.arrays[name][-1], expected)


@cache
def warm_up() -> None:
    """Have napari import and compute what its first Labels layer needs. Call it in a worker."""
    with suppress(ImportError):  # a tenth of a second, in a part of vispy that may move
        import_module("vispy.visuals.line.dash_atlas").DashAtlas()
    _rejection_layer(np.zeros((2, 2), np.uint8), {"name": ""})


def _rejection_layer(data: LayerData, common: LayerState) -> Labels:
    # A cycle with a colour for every byte: DirectLabelColormap compiles for seconds at first use.
    colors = [COLORS.get(code, "#00000000") for code in range(256)]
    layer = Labels(
        data,
        colormap=CyclicLabelColormap(colors=colors),
        features={"index": list(map(int, COLORS)), "reason": list(map(reason, COLORS))},
        opacity=0.8,
        **common,
    )
    layer.editable = False
    return layer


def _follow(layer: Layer, leader: Layer) -> None:
    """Lay the layer over its leader, now and whenever the leader is moved."""
    layer.metadata["acbm_follows"] = follower = _Follower(layer, leader)
    follower.move()
    for name in TRANSFORMS:
        getattr(leader.events, name).connect(follower.move)  # held weakly


class _Follower:
    def __init__(self, layer: Layer, leader: Layer) -> None:
        self._layer, self._leader = layer, leader

    def move(self) -> None:
        for name, value in placement(self._leader).items():
            setattr(self._layer, name, value)
