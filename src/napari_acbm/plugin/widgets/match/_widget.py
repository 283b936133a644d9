"""The Match widget: a pair and its options in, three layers out."""

from collections.abc import Iterator
from functools import cache, partial
from importlib import import_module

import numpy as np
from magicgui.widgets import PushButton
from napari.layers import Shapes
from napari.viewer import Viewer

from ....core._errors import InputError
from ....core._options import Options
from ....core._windows import Slices
from ....tiling._runner import Progress
from ...layers._arrays import is_large
from ...layers._pair import Pair
from ...layers._placement import window_drawn, window_in_view
from ...layers._result_layers import results_in, warm_up
from ...layers._shown import ShownResult
from .._jobs import Job, JobBar
from .._option_fields import OptionFields
from .._pair_fields import PairFields
from .._panel import Fold, Panel, choice, form
from .._presenting import prepare, present
from ._result_panel import ResultPanel

WHOLE, VIEW, RECTANGLE = "whole image", "trial: current view", "trial: drawn rectangle"
_MAIN_OPTIONS = ("disparity_range", "epsilon")
_BROWSING_TILE, _TRIAL_TILE = (512, 1024), (256, 512)


class MatchWidget(Panel):
    """Match two Image layers, then look the result over."""

    def __init__(self, napari_viewer: Viewer) -> None:
        self._viewer = napari_viewer
        self.inputs = PairFields(napari_viewer)
        self.fields = OptionFields()
        self.area = choice(
            "area",
            "A trial matches only a part, to try options quickly. It gives what a whole run would.",
            [WHOLE, VIEW, RECTANGLE],
        )
        self.more = Fold("More options", *self.fields.others(*_MAIN_OPTIONS), *self.inputs.masks)
        self.match_button = PushButton(text="Match")
        self.jobs = JobBar()
        self.result = ResultPanel(napari_viewer, self.jobs)
        main = form(*self.inputs.images, *(self.fields[name] for name in _MAIN_OPTIONS), self.area)
        super().__init__([main, self.more, self.match_button, self.jobs, self.result])
        self.fields.hide_what_does_not_apply()
        self.area.changed.connect(self._offer_rectangle)
        self.match_button.clicked.connect(self.match)
        self._loader, self._drawer = Job(self.native), Job(self.native)
        self.inputs.left.changed.connect(self._get_ready)
        self._get_ready()

    def reset_choices(self, *_: object) -> None:
        self.inputs.reset_choices(super().reset_choices)

    def match(self) -> None:
        """Start matching. The layers appear when the worker ends."""
        with self.jobs.reporting():
            pair = self.inputs.pair()
            work = partial(_match, pair, self.fields.options(), self._window(pair))
            self.jobs.run("Matching", work, self.show_match, compiles=True)

    def show_match(self, shown: ShownResult) -> Iterator[None]:
        """Add the result's layers, or update those that the same two layers gave before."""
        if geometry := shown.levels[0].geometry:
            self.fields.fill(geometry)
        left, right = (
            (shown.pair.left_layer, shown.pair.right_layer) if shown.pair else (None, None)
        )
        yield from present(
            self._viewer,
            self.native,
            shown,
            origin=("match", left, right),
            suffix=f"({right.name})" if right and results_in(self._viewer) else "",
            over=left,
        )

    def _get_ready(self) -> None:
        """Spend the time in which the user is still choosing on what Match would wait for."""
        left = self.inputs.left.value
        large = left is not None and is_large(left.level_shapes[0][-2:])
        self._loader.start(partial(_load, large), lambda _: None)

    def _window(self, pair: Pair) -> Slices | None:
        if self.area.value == WHOLE:
            return None
        find = window_in_view if self.area.value == VIEW else window_drawn
        window = find(self._viewer, pair.left_layer, pair.left.shape)
        if window is None:
            raise InputError(
                "The trial's area misses the left image. Move it onto the image, in 2D."
            )
        return window

    def _offer_rectangle(self, area: str) -> None:
        if area != RECTANGLE:
            return
        drawings = [layer for layer in self._viewer.layers if isinstance(layer, Shapes)]
        if drawings:
            self._start_drawing(drawings[-1])
        else:  # in a worker, since napari compiles for its first Shapes layer
            self._drawer.start(_new_drawing, self._start_drawing)

    def _start_drawing(self, drawing: Shapes) -> None:
        if drawing not in self._viewer.layers:
            self._viewer.layers.append(drawing)
        self._viewer.layers.selection.active = drawing
        drawing.mode = "add_rectangle"


def _new_drawing(_: Progress) -> Shapes:
    return Shapes(name="trial area", face_color="transparent", edge_color="white", edge_width=2)


def _load(large: bool, report: Progress) -> None:
    import_module("napari_acbm.api._match")
    warm_up()
    # Only for a large pair, since compiling cannot be cancelled and would delay closing napari.
    if large:
        report(0, 0)
        _load_for_browsing()


@cache
def _load_for_browsing() -> None:
    import_module("zarr")
    texture = np.random.default_rng(0).random((64, 640), np.float32)
    _match(Pair(texture, np.roll(texture, -9, 1)), Options((0, 255)), None, lambda *_: None)


def _match(pair: Pair, options: Options, window: Slices | None, report: Progress) -> ShownResult:
    from ....api._match import match_lazily

    # Small tiles end sooner as the user pans, and keep a trial's work close to its area.
    chunks = _BROWSING_TILE if is_large(pair.left.shape) else _TRIAL_TILE if window else None
    result = match_lazily(pair.left, pair.right, options, chunks=chunks, **pair.masks)
    return prepare(result, report, pair=pair, window=window)
