"""The lower half of the Match widget: what the result in focus holds, and what to do with it."""

from functools import partial
from pathlib import Path

import numpy as np
from magicgui.widgets import Container, Label, PushButton, Slider
from napari.viewer import Viewer

from ....io.disparities._flavors import FLAVORS, SUFFIXES
from ....tiling._runner import Progress
from ..._writer import FILE_TYPES, check_target, save_shown
from ...layers._result_layers import limits, result_in_focus
from ...layers._shares import Shares
from ...layers._shown import ShownResult
from .._jobs import Job, JobBar, notify
from .._panel import PLUGIN, Note, ask_where, column, form, row
from ._legend import Legend
from ._scores import ScoresPanel

TOO_WIDE = "This view is too wide to match as you pan. Zoom in, or press Compute all."
_FLOAT_DECADES = 300  # epsilon must stay a float above 0


class ResultPanel(Container):
    """Follows the result whose layer is selected. Hidden while the viewer has none."""

    def __init__(self, viewer: Viewer, jobs: JobBar) -> None:
        self._viewer, self._jobs = viewer, jobs
        self.current: ShownResult | None = None
        self.summary = Note()
        self.tighten = Slider(readout=False)
        self.epsilon = Label()
        self.epsilon.min_width = 80  # so that the slider keeps its length
        self.legend = Legend()
        self.scores = ScoresPanel(viewer)
        self.tiles, self.warning = Note(), Note()
        self.warning.native.setStyleSheet("font-weight: bold")
        self.compute_button = PushButton(text="Compute all", tooltip="Match every tile.")
        self.inspect_button = PushButton(text="Inspect", tooltip="See why a pixel was rejected.")
        self.tools_button = PushButton(text="Tools", tooltip="Validate, densify, fuse, measure.")
        self.save_button = PushButton(text="Save…", tooltip="Save the result as it is shown.")
        self._tightening = row(
            self.tighten,
            self.epsilon,
            label="tighten",
            tooltip="Lower epsilon without matching again. What is shown is what is saved.",
        )
        self._browsing = column(row(self.tiles, self.compute_button), self.warning)
        buttons = row(self.inspect_button, self.tools_button, self.save_button)
        controls = form(self._tightening, self.scores.truth)
        widgets = [self.summary, self._browsing, self.legend, controls, self.scores, buttons]
        super().__init__(widgets=widgets, labels=False)
        self.margins = (0, 0, 0, 0)
        self._counter, self._tightener = Job(self.native), Job(self.native)
        for job in (self._counter, self._tightener):
            job.failed.connect(notify)
        self._connect()
        self.focus(result_in_focus(viewer, None))

    def _connect(self) -> None:
        self.tighten.changed.connect(self._set_epsilon)
        self.compute_button.clicked.connect(self.compute_all)
        self.save_button.clicked.connect(self._ask_and_save)
        self.inspect_button.clicked.connect(partial(self._open, "Inspector"))
        self.tools_button.clicked.connect(partial(self._open, "Tools"))
        self._viewer.layers.selection.events.active.connect(self.reset_choices)

    def reset_choices(self, *_: object) -> None:
        super().reset_choices()
        if (shown := result_in_focus(self._viewer, self.current)) is not self.current:
            self.focus(shown)

    def focus(self, shown: ShownResult | None) -> None:
        if self.current is not None:
            self.current.changed.disconnect(self._on_change)
            self.current.view_changed.disconnect(self._show_tiles)
        self.current = shown
        self.scores.focus(shown)
        self.visible = shown is not None
        if shown is None:
            self._counter.cancel()
            self._shares = None
            return
        self._shares = Shares(shown)
        self._browsing.visible = shown.queue is not None
        self.tighten.enabled = self.inspect_button.enabled = "options" in shown.metadata
        with self.tighten.changed.blocked():
            position = round(np.log10(shown.matched_epsilon) - np.log10(shown.epsilon))
            self.tighten.max, self.tighten.value = max(position, _decades(shown)), position
        self.summary.say(_summary(shown))
        shown.changed.connect(self._on_change)
        shown.view_changed.connect(self._show_tiles)
        self._on_change()

    def compute_all(self) -> None:
        if self.current is not None and self.current.queue is not None:
            self._jobs.run("Computing tiles", self.current.queue.finish, lambda _: None)

    def save(self, path: Path, flavor: str | None = None) -> None:
        """Save the result as it is shown, after computing the tiles that it lacks."""
        if (shown := self.current) is None:
            return

        def work(report: Progress) -> None:
            check_target(shown, path, flavor)
            if shown.queue is not None:
                shown.queue.finish(report)
            save_shown(shown, path, flavor, report)

        self._jobs.run("Saving", work, lambda _: self._jobs.note.say(f"Saved {path.name}."))

    def _ask_and_save(self) -> None:
        kinds = {FILE_TYPES[flavor]: SUFFIXES[flavor] for flavor in FLAVORS}
        if answer := ask_where(self.native, "Save the result", kinds):
            path, kind = answer
            self.save(path, FLAVORS[kind])

    def _open(self, name: str) -> None:
        dock, _ = self._viewer.window.add_plugin_dock_widget(PLUGIN, name, tabify=True)
        dock.show()
        dock.raise_()

    def _set_epsilon(self) -> None:
        if (shown := self.current) is not None:
            epsilon = shown.matched_epsilon / 10.0**self.tighten.value
            show = partial(shown.set_epsilon, epsilon)
            self._tightener.start(lambda _: shown.coarsest_at(epsilon), show)

    def _on_change(self) -> None:
        if self.current is None or self._shares is None:
            return
        self.epsilon.value = f"ε = {self.current.epsilon:.3g}"
        self._show_tiles()
        self._counter.start(self._shares.counts, self.legend.show_counts)
        self.scores.rescore()

    def _show_tiles(self) -> None:
        self.warning.say(TOO_WIDE if self.current is not None and self.current.too_wide else "")
        if self.current is not None and (queue := self.current.queue) is not None:
            self.tiles.say(f"{len(queue.finished)} of {queue.total} tiles computed")
            self.compute_button.enabled = len(queue.finished) < queue.total


def _decades(shown: ShownResult) -> int:
    """How many times epsilon can be divided by 10 before next to nothing is kept."""
    surest = max(limits(shown, "log_nfa")[0], -_FLOAT_DECADES)
    return int(np.clip(np.log10(shown.matched_epsilon) - surest, 1, _FLOAT_DECADES))


def _summary(shown: ShownResult) -> str:
    result = shown.levels[0]
    lines = [str(result.geometry)] if result.geometry else []
    lines += [f"⚠ {hint}" for hint in result.hints]
    if shown.is_pyramid:
        lines.append("Shares are sampled from the computed pixels.")
    return "\n".join(lines)
