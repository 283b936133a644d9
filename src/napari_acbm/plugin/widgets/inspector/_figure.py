"""The inspector's plots: the two blocks, the search along the row, and the resemblances."""

import numpy as np
from magicgui.widgets import Container
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from napari.utils.theme import get_theme

from ....core.after._explanation import Explanation

_BLUE, _ORANGE, _RED = "#3b9ae1", "#e08a1e", "#e5484d"
_FONT = 7.5


class InspectorFigure(Container):
    """The axes are placed by hand, since a layout engine would double the time of each draw."""

    def __init__(self) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.figure = Figure(dpi=100)
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._canvas.setFixedHeight(340)
        self.native.layout().addWidget(self._canvas)
        self.blocks = [self.figure.add_axes((left, 0.76, 0.3, 0.18)) for left in (0.2, 0.5)]
        self.nfa = self.figure.add_axes((0.14, 0.46, 0.72, 0.235))
        self.cost = self.nfa.twinx()
        self.steps = self.figure.add_axes((0.14, 0.095, 0.72, 0.2))

    def draw(self, explanation: Explanation, theme_name: str) -> None:
        theme = get_theme(theme_name)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        for axes in self.figure.axes:
            axes.clear()
        self._draw_blocks(explanation, ink)
        self._draw_row(explanation, ink)
        self._draw_steps(explanation, ink)
        self.figure.set_facecolor(paper)
        for axes in self.figure.axes:
            axes.set_facecolor("none")
            axes.tick_params(colors=ink, labelsize=_FONT, length=2, pad=1)
            axes.spines[:].set(color=ink, alpha=0.4)
        self._canvas.draw_idle()

    def _draw_blocks(self, explanation: Explanation, ink: str) -> None:
        blocks = explanation.left_block, explanation.right_block
        for axes, block, title in zip(
            self.blocks, blocks, ("left block", "its match"), strict=True
        ):
            if np.isfinite(block).any():
                axes.imshow(block, cmap="gray", interpolation="nearest")
            axes.set(xticks=[], yticks=[])
            axes.set_title(title, color=ink, fontsize=_FONT, pad=3)

    def _draw_row(self, explanation: Explanation, ink: str) -> None:
        nfa, cost, disparities = self.nfa, self.cost, explanation.disparities
        cost.plot(disparities, explanation.cost_curve, color=_ORANGE, linewidth=1)
        nfa.plot(disparities, explanation.log_nfa_curve, color=_BLUE, linewidth=1.4)
        nfa.axhline(explanation.log_epsilon, color=_RED, linestyle="--", linewidth=1)
        # The layer's value may lie under the curve, since it also pools the neighbours' evidence.
        nfa.plot(explanation.candidate, explanation.log_nfa, "o", color=ink, markersize=4)
        title = "along the row (dashed: ε, dot: this match)"
        nfa.set_title(title, color=ink, fontsize=_FONT, pad=3)
        nfa.set_xlabel("disparity", color=ink, fontsize=_FONT, labelpad=0)
        nfa.set_ylabel("log NFA", color=_BLUE, fontsize=_FONT, labelpad=1)
        cost.set_ylabel("cost", color=_ORANGE, fontsize=_FONT, labelpad=2)
        cost.yaxis.set_label_position("right")
        for axis in (nfa.xaxis, nfa.yaxis, cost.yaxis):
            axis.set_major_locator(MaxNLocator(5 if axis is nfa.xaxis else 3))

    def _draw_steps(self, explanation: Explanation, ink: str) -> None:
        count, steps = len(explanation.probabilities), self.steps
        steps.bar(np.arange(count) + 1, explanation.probabilities, color=_BLUE, width=0.7)
        steps.stairs(explanation.quantised, np.arange(count + 1) + 0.5, baseline=None, color=_RED)
        title = "resemblance probabilities under their steps"
        steps.set_title(title, color=ink, fontsize=_FONT, pad=3)
        steps.set_xlabel("component, strongest first", color=ink, fontsize=_FONT, labelpad=0)
        steps.set_ylabel("probability", color=ink, fontsize=_FONT, labelpad=1)
        steps.set_ylim(0, 1.1 * explanation.quantised.max(initial=1 / 16))
        steps.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        steps.yaxis.set_major_locator(MaxNLocator(3))
