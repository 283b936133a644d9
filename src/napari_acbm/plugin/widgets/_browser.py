"""Following the user over a large result: the tiles in view are computed, and drawn as they end."""

from typing import Any

from napari.components import ViewerModel
from qtpy.QtCore import QCoreApplication, QObject, QTimer
from qtpy.QtWidgets import QWidget

from ...core._errors import InputError
from ...core._windows import Slices
from ..layers._placement import window_in_view
from ..layers._result_layers import layers_of
from ..layers._shown import ShownResult
from ..layers._tile_queue import TileQueue
from ._jobs import notify, when_destroyed

MAX_VIEW_PIXELS = 4096 * 4096
_TICK_MS = 100
_TICKS_BETWEEN_DRAWS = 3


class Browser(QObject):
    """Lives as long as the result has a layer, whatever becomes of the widget that made it."""

    def __init__(
        self, viewer: ViewerModel, shown: ShownResult, queue: TileQueue, widget: QWidget
    ) -> None:
        window: Any = widget
        while parent := window.parentWidget():
            window = parent
        super().__init__(window)  # the main window deletes its children when it is closed
        self._viewer, self._shown, self._queue = viewer, shown, queue
        self._drawn = self._rest = 0
        self._troubled = False
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_TICK_MS)
        viewer.layers.events.removed.connect(self._close_if_unseen)
        when_destroyed(self, queue.close)
        application: QCoreApplication | None = QCoreApplication.instance()
        if application is not None:
            application.aboutToQuit.connect(self._close)

    def _tick(self) -> None:
        window = self._window()
        tiles = self._queue.under(window) if window else []
        too_wide = bool(window and tiles and _pixels(window) > MAX_VIEW_PIXELS)
        self._queue.want([] if too_wide else tiles)
        self._shown.set_too_wide(too_wide and not self._queue.busy)
        self._draw_new_tiles()
        self._report_trouble()

    def _window(self) -> Slices | None:
        layers = layers_of(self._viewer, self._shown).values()
        layer = next((layer for layer in layers if layer.visible), None)
        return None if layer is None else window_in_view(self._viewer, layer, self._shown.shape)

    def _draw_new_tiles(self) -> None:
        ended = len(self._queue.finished) + len(self._queue.failed)
        self._rest -= 1
        if ended != self._drawn and self._rest < 0:
            self._drawn, self._rest = ended, _TICKS_BETWEEN_DRAWS
            self._shown.update()

    def _report_trouble(self) -> None:
        queue = self._queue
        troubled = bool(queue.error or queue.failed)
        if troubled and not self._troubled:
            notify(queue.error or InputError(queue.failure()))
        self._troubled = troubled

    def _close_if_unseen(self) -> None:
        if not layers_of(self._viewer, self._shown):
            self._viewer.layers.events.removed.disconnect(self._close_if_unseen)
            self._close()
            self.deleteLater()

    def _close(self) -> None:
        self._timer.stop()
        self._queue.close()


def _pixels(window: Slices) -> int:
    rows, columns = window
    return (rows.stop - rows.start) * (columns.stop - columns.start)
