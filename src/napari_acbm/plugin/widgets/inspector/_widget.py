"""The Inspector widget: click a pixel, and see why it was kept or rejected."""

import html
import threading
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image
from napari.utils.events import Event
from napari.viewer import Viewer
from qtpy.QtCore import Qt

from ....core._errors import InputError
from ....core._rejection import MEANINGS
from ....core.after._explanation import Explanation
from ....io.images._open import read_image
from ....tiling._runner import Progress
from ...layers._markers import Markers
from ...layers._pair import Pair
from ...layers._placement import Position, to_pixel, to_world
from ...layers._reasons import reason
from ...layers._result_layers import main_layer, result_in_focus
from ...layers._shown import ShownResult
from .._jobs import JobBar
from .._pair_fields import PairFields
from .._panel import Fold, Note, Panel
from ._figure import InspectorFigure

if TYPE_CHECKING:
    from ....api._inspect import Inspector

INVITATION = "Click a pixel of a result to see why it was kept or rejected."
_DRAG = 4  # screen pixels
_MARKS = {True: ("✓", "#2fa65a"), False: ("✗", "#e5484d"), None: ("·", "gray")}


class InspectorWidget(Panel):
    """Explains the pixel that is clicked, for as long as the widget can be seen."""

    def __init__(self, napari_viewer: Viewer) -> None:
        self._viewer = napari_viewer
        self._markers = Markers(napari_viewer)
        self._shown: ShownResult | None = None
        self._explainer: _Explainer | None = None
        self._pixel: tuple[int, int] | None = None
        self.explanation: Explanation | None = None
        self.heading = Note(INVITATION)
        self.verdicts = Note()
        for note in (self.heading, self.verdicts):
            note.native.setTextFormat(Qt.TextFormat.RichText)
        self.plots = InspectorFigure()
        self.show_right = CheckBox(text="show the right image (match in cyan)")
        self.inputs = PairFields(napari_viewer)
        self.images = Fold("Images of an opened result", *self.inputs.images, *self.inputs.masks)
        self.jobs = JobBar()
        super().__init__(
            [self.heading, self.plots, self.verdicts, self.show_right, self.images, self.jobs]
        )
        self.plots.visible = self.show_right.visible = False
        self.show_right.changed.connect(self._uncover_right)
        for field in (*self.inputs.images, *self.inputs.masks):
            field.changed.connect(self._forget_model)
        napari_viewer.events.theme.connect(self._draw)
        self.reset_choices()
        napari_viewer.mouse_drag_callbacks.append(self._on_press)

    def reset_choices(self, *_: object) -> None:
        self.inputs.reset_choices(super().reset_choices)
        self._focus()

    def inspect(self, row: int, column: int, *, mark: bool = True) -> None:
        """Explain a pixel of the result in focus."""
        self._focus()
        with self.jobs.reporting():
            if (shown := self._shown) is None:
                raise InputError("There is no result to inspect. Match a pair, or open a result.")
            if self._explainer is None:
                self._explainer = _Explainer(shown, shown.pair or self._chosen_pair())
            self._pixel = row, column
            work = partial(self._explainer.explain, row, column)
            self.jobs.cancel()
            self.jobs.run(
                "Inspecting", work, partial(self._show, (row, column), mark), compiles=True
            )

    def _chosen_pair(self) -> Pair | None:
        return self.inputs.pair() if self.inputs.left.value is not None else None

    def _focus(self) -> None:
        shown = result_in_focus(self._viewer, self._shown)
        self.images.visible = shown is not None and shown.pair is None
        if shown is self._shown:
            return
        if self._shown is not None:
            self._shown.changed.disconnect(self._on_result_change)
        self._shown, self._explainer, self._pixel, self.explanation = shown, None, None, None
        self.jobs.cancel()
        self.jobs.note.say("")
        self.heading.say(INVITATION)
        self.show_right.value = False
        self.plots.visible = self.show_right.visible = self.verdicts.visible = False
        if shown is not None:
            shown.changed.connect(self._on_result_change)

    def _forget_model(self) -> None:
        if self._shown is not None and self._shown.pair is None:
            self._explainer = None

    def _on_press(self, viewer: Viewer, event: Event) -> Iterator[None]:
        if self.native.parent() is None:  # napari has closed the widget
            return
        start, position = np.array(event.pos), event.position
        yield
        while event.type == "mouse_move":
            yield
        is_click = np.abs(event.pos - start).max() <= _DRAG and event.button == 1
        if is_click and not self.native.visibleRegion().isEmpty() and viewer.dims.ndisplay == 2:
            self._inspect_at(position)

    def _inspect_at(self, position: Position) -> None:
        self._focus()
        if self._shown is None or (layer := main_layer(self._viewer, self._shown)) is None:
            return
        row, column = np.round(to_pixel(layer, position)).astype(int).tolist()
        if 0 <= row < self._shown.shape[0] and 0 <= column < self._shown.shape[1]:
            self.inspect(row, column)

    def _on_result_change(self) -> None:
        """Explain again if epsilon has moved, or if the pixel's tile has ended."""
        if self._shown is None or self._pixel is None or self.explanation is None:
            return
        code = self._shown.arrays["rejection"][0][self._pixel]
        moved = not np.isclose(self.explanation.log_epsilon, np.log10(self._shown.epsilon))
        if moved or code != self.explanation.rejection:
            self.inspect(*self._pixel, mark=False)

    def _show(self, pixel: tuple[int, int], mark: bool, explanation: Explanation) -> None:
        self.explanation = explanation
        self.heading.say(_heading(pixel, explanation))
        self.verdicts.say(_verdicts(explanation))
        self.show_right.visible = self._right_layer() is not None
        self._draw()
        if mark:
            self._mark(pixel, explanation)

    def _draw(self) -> None:
        if self.explanation is not None:
            self.plots.visible = tested = self.explanation.probabilities.size > 0
            if tested:
                self.plots.draw(self.explanation, self._viewer.theme)

    def _right_layer(self) -> Image | None:
        pair = self._explainer.pair if self._explainer else None
        return None if pair is None or pair.right_layer is pair.left_layer else pair.right_layer

    def _mark(self, pixel: tuple[int, int], explanation: Explanation) -> None:
        if self._shown is None or (layer := main_layer(self._viewer, self._shown)) is None:
            return
        positions = {"pixel": to_world(layer, *pixel)}
        if np.isfinite(explanation.match_position).all():
            positions["match"] = to_world(self._right_layer() or layer, *explanation.match_position)
        side = max(len(explanation.left_block), 1)
        self._markers.mark(positions, side * float(np.abs(layer.scale).mean()))

    def _uncover_right(self, wanted: bool) -> None:
        self._markers.uncover(self._right_layer() if wanted else None)


class _Explainer:
    """Fits the pair's model at the first click, and keeps it until epsilon moves."""

    def __init__(self, shown: ShownResult, pair: Pair | None) -> None:
        self._shown, self.pair = shown, pair
        self._inspector: Inspector | None = None
        self._epsilon: float | None = None
        self._lock = threading.Lock()

    def explain(self, row: int, column: int, report: Progress) -> Explanation:
        with self._lock:
            report(0, 0)
            if (epsilon := self._shown.epsilon) != self._epsilon or self._inspector is None:
                self._inspector, self._epsilon = self._fitted(), epsilon
            return self._inspector.explain(row, column)

    def _fitted(self) -> "Inspector":
        """From the chosen layers or, failing those, from the files that the result names."""
        from ....api._inspect import Inspector

        result, pair = self._shown.result(), self.pair
        paths = [result.metadata.get("inputs", {}).get(side) for side in ("left", "right")]
        if pair is not None:
            try:
                return Inspector(
                    pair.left, pair.right, result, given=self._shown.given, **pair.masks
                )
            except InputError:
                if not all(paths):
                    raise
        elif not all(paths):
            raise InputError("The inspector needs the result's two images. Open them first.")
        left, right = map(read_image, paths)
        inspector = Inspector(left, right, result, **(pair.masks if pair else {}))
        self.pair = None
        return inspector


def _heading(pixel: tuple[int, int], explanation: Explanation) -> str:
    figures = {"disparity": explanation.disparity, "log NFA": explanation.log_nfa}
    if np.isnan(explanation.disparity):
        figures = {"candidate": explanation.candidate, **figures}
    numbers = ", ".join(f"{k} {value:.2f}" for k, value in figures.items() if np.isfinite(value))
    code = explanation.rejection
    lines = [f"Row {pixel[0]}, column {pixel[1]}: <b>{reason(code)}</b>", MEANINGS[code], numbers]
    return "<br>".join(filter(None, lines))


def _verdicts(explanation: Explanation) -> str:
    rows = []
    for verdict in explanation.verdicts:
        mark, color = _MARKS[verdict.passed]
        text = html.escape(verdict.text)
        if verdict.passed is None:  # its words do not say which test they are about
            text = f'<span style="color: gray">{reason(verdict.code)}: {text}</span>'
        rows.append(f'<tr><td style="color: {color}">{mark}&nbsp;</td><td>{text}</td></tr>')
    return f"<table>{''.join(rows)}</table>" if rows else ""
