"""What looks after the results in a viewer, whichever widgets are open, or none."""

import inspect
import threading
from collections.abc import Iterator
from weakref import WeakKeyDictionary, WeakSet, WeakValueDictionary

import napari
import numpy as np
from napari.components import ViewerModel
from napari.components.overlays import TextOverlay
from napari.layers import Image, Layer
from napari.qt import QtViewer
from napari.utils.events import Event
from psygnal import Signal
from qtpy.QtWidgets import QApplication

from ...core._windows import Slices, Window
from ...tiling._runner import Progress
from .._versions import require_napari
from ..layers._inputs import is_in_view
from ..layers._interlude import Interlude
from ..layers._placement import window_in_view
from ..layers._relief import RELIEF
from ..layers._result_layers import (
    ACCESSORIES,
    error_layer,
    has_own_contrast,
    layers_of,
    results_in,
    set_contrast,
    set_visible,
    show_accessories,
    show_colour_bar,
)
from ..layers._styles import ORTHO, caption, limits, reach
from ..layers._switch import backdrop_of, layer_for, show_view, view_shown
from ..shown._arrays import Limits, thinned
from ..shown._maps import PREVIEW, SHADING
from ..shown._result import ShownResult
from ._jobs import Job, Owned
from ._panel import one_shot

PREVIEW_CAPTION = "PREVIEW where pale: coarse, and never saved"
ERRORS_CAPTION = "error (px), the disparity less the truth"

_BEFORE_COLOUR_BARS = 10**6 - 1
_SETTLE_MS = 200
_CONTRAST_SIDE = 384
_FEWEST_VALUES = 50

_displays: "WeakValueDictionary[int, Display]" = WeakValueDictionary()


def display_of(viewer: ViewerModel) -> "Display":
    require_napari()
    viewer = inspect.unwrap(viewer)  # napari gives each widget a proxy of its own
    if (display := _displays.get(id(viewer))) is None:
        display = _displays[id(viewer)] = Display(viewer)
    return display


def look_after_current_viewer() -> None:
    """For the reader, which is not told where its layers go."""
    if threading.current_thread() is threading.main_thread() and (
        viewer := napari.current_viewer()
    ):
        display_of(viewer)


class Display(Owned):
    """Shades each result, titles its colour bar, and has contrast and planes follow the view.

    It lives as long as the viewer's window.
    """

    changed = Signal()  # what is seen

    def __init__(self, viewer: ViewerModel) -> None:
        widgets = (x for x in QApplication.allWidgets() if isinstance(x, QtViewer))
        self._window = next((x for x in widgets if x.viewer is viewer), None)
        # Never without an owner: Python could then delete it while Qt is deleting its child.
        super().__init__(self._window or QApplication.instance())
        self.viewer = viewer
        self.interlude: Interlude | None = None
        self.caption = TextOverlay(position="top_left", font_size=9, order=_BEFORE_COLOUR_BARS)
        viewer.canvas.overlays["acbm_caption"] = self.caption
        self._dressed: WeakSet[ShownResult] = WeakSet()
        self._barred: WeakSet[Layer] = WeakSet()
        self._is_covered = False
        self._away: WeakKeyDictionary[ShownResult, list[Layer]] = WeakKeyDictionary()
        self._contrast = Job(self)
        self._soon, self._settled = (one_shot(self, x) for x in (self._tidy, self._follow_view))
        layers, camera = viewer.layers.events, viewer.scene.camera.events
        layers.removing.connect(self._take_context)
        layers.inserted.connect(self._on_inserted)
        for event in (layers.removed, viewer.dims.events.ndisplay, camera.center, camera.zoom):
            event.connect(self.refresh)
        viewer.dims.events.point.connect(self._follow_planes)
        for layer in viewer.layers:
            layer.events.visible.connect(self.refresh)
        self.refresh()

    @property
    def busy(self) -> bool:
        return self._soon.isActive() or self._settled.isActive() or self._contrast.busy

    def refresh(self) -> None:
        self._soon.start(0)
        self._settled.start(_SETTLE_MS)

    def tidying(self) -> Iterator[None]:
        """Yields until what is seen has its shading and its colour bar."""
        while self._soon.isActive():
            yield

    def show(self, shown: ShownResult, name: str) -> None:
        self.end_interlude()
        self._away.pop(shown, None)
        show_view(self.viewer, shown, name)
        self.refresh()

    def begin(self, interlude: Interlude) -> None:
        self.interlude = interlude
        self.refresh()

    def end_interlude(self) -> None:
        if (interlude := self.interlude) is not None:
            interlude.end()
            self.interlude = None
            self.refresh()

    def _on_inserted(self, event: Event) -> None:
        event.value.events.visible.connect(self.refresh)
        self.refresh()

    def _take_context(self) -> None:
        """napari frees a removed layer's buffers in whichever OpenGL context is current.

        After a repaint that is Qt's own, and the next draw then crashes in glDrawArrays.
        """
        if self._window is not None:
            self._window.canvas.native.makeCurrent()

    def _tidy(self) -> None:
        viewer, interlude = self.viewer, self.interlude
        if interlude is not None:
            is_flat = interlude.name == RELIEF and viewer.dims.ndisplay == 2
            if is_flat or not interlude.is_whole:
                self.end_interlude()
        errors, seen = error_layer(viewer), []
        is_covered = errors is not None and errors.visible
        if is_covered != self._is_covered:
            self._is_covered = is_covered
            for layer in self._barred:
                layer.colorbar.visible = not is_covered
        for shown in results_in(viewer):
            layers = layers_of(viewer, shown)
            if set(layers) <= {SHADING, PREVIEW}:
                for layer in layers.values():
                    viewer.layers.remove(layer)
            elif (name := view_shown(viewer, shown)) in layers and name not in ACCESSORIES:
                if self._dress(shown, layers, layers[name]):
                    self._soon.start(20)  # one slow step a turn, so that the viewer answers
                seen.append(caption(shown, name))
                if PREVIEW in layers and layers[PREVIEW].visible:
                    seen[-1] = f"{PREVIEW_CAPTION}\n{seen[-1]}"
        text = ERRORS_CAPTION if is_covered else "\n".join(seen)
        text = self.interlude.caption if self.interlude else text
        self.caption.text, self.caption.visible = text, bool(text)
        self.changed.emit()

    def _dress(self, shown: ShownResult, layers: dict[str, Layer], seen: Layer) -> bool:
        """Take the next step that a result needs, and say whether there was one."""
        shown.changed.connect(self.refresh, unique=True)
        if shown not in self._dressed:
            self._dressed.add(shown)
            if not shown.is_imported:
                layer_for(self.viewer, shown, SHADING)
                if backdrop_of(self.viewer, shown) is None:
                    seen.opacity = 1  # nothing lies beneath
        elif seen not in self._barred:
            self._barred.add(seen)
            show_colour_bar(seen)
        else:
            if PREVIEW in layers and not shown.is_previewed:
                show_accessories(shown)
            return False
        return True

    def _follow_planes(self) -> None:
        """A result is seen only on the plane of the stack that it was matched from."""
        if self.interlude is not None:
            return
        for shown in results_in(self.viewer):
            if shown.backdrop is None or is_in_view(self.viewer, shown.backdrop):
                for layer in self._away.pop(shown, []):
                    set_visible(layer, True)
            elif seen := [x for x in layers_of(self.viewer, shown).values() if x.visible]:
                self._away[shown] = seen
                for layer in seen:
                    set_visible(layer, False)

    def _follow_view(self) -> None:
        wanted = [
            (shown, name, layer, window)
            for shown in results_in(self.viewer)
            for name, layer in layers_of(self.viewer, shown).items()
            if layer.visible and (name == ORTHO or name not in ACCESSORIES)
            if (window := window_in_view(self.viewer, layer, shown.shape))
        ]

        def work(_: Progress) -> list[np.ndarray]:
            return [_sample(shown, name, window) for shown, name, _, window in wanted]

        def apply(samples: list[np.ndarray]) -> None:
            for (shown, name, layer, _), values in zip(wanted, samples, strict=True):
                if np.isfinite(values).sum() >= _FEWEST_VALUES:
                    self._stretch(shown, layer, limits(shown, name, values), values)

        if wanted:
            self._contrast.start(work, apply)

    def _stretch(self, shown: ShownResult, layer: Image, ends: Limits, values: np.ndarray) -> None:
        if has_own_contrast(layer) and list(ends) != layer.contrast_limits:
            layer.contrast_limits_range = reach(values, *layer.contrast_limits_range)
            set_contrast(layer, ends)
        layers = layers_of(self.viewer, shown)
        if PREVIEW in layers and layers.get(shown.value) == layer:
            layers[PREVIEW].contrast_limits = layer.contrast_limits


def _sample(shown: ShownResult, name: str, window: Slices) -> np.ndarray:
    level = shown.level_for(Window.of(window).shape, _CONTRAST_SIDE)
    step = shown.step(level)
    rows, columns = (slice(part.start // step, -(-part.stop // step)) for part in window)
    thin = thinned(Window.of((rows, columns)).shape, _CONTRAST_SIDE)[0].step
    return shown.overview(name, level, tuple(slice(x.start, x.stop, thin) for x in (rows, columns)))
