"""The legend of the rejection codes."""

import numpy as np
from magicgui.widgets import Container
from qtpy.QtWidgets import QGridLayout, QLabel

from ....core._rejection import MEANINGS, Rejection
from ...layers._reasons import COLORS, reason

# An accepted pixel is transparent, and shows its disparity's colour.
_DISPARITIES = "qlineargradient(x1:0, x2:1, stop:0 #440154, stop:0.5 #21918c, stop:1 #fde725)"


class Legend(Container):
    """The codes that occur, in two columns, each with its colour and its share of the pixels."""

    def __init__(self) -> None:
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.entries = {code: _Entry(code) for code in Rejection}
        self._grid = QGridLayout()
        self._grid.setHorizontalSpacing(4)
        self._grid.setVerticalSpacing(2)
        for names in (1, 4):
            self._grid.setColumnStretch(names, 1)
        self.native.layout().addLayout(self._grid)

    def show_counts(self, counts: np.ndarray) -> None:
        """`counts[code]` pixels have the code. The shares are of those that are not pending."""
        computed = counts[: Rejection.PENDING].sum()
        present = [code for code in Rejection if counts[code]]
        for entry in self.entries.values():
            for label in entry.labels:
                self._grid.removeWidget(label)
                label.hide()
        for place, code in enumerate(present):
            entry = self.entries[code]
            if code != Rejection.PENDING:
                entry.share.setText(_percent(counts[code] / computed))
            side, line = divmod(place, (len(present) + 1) // 2)
            for offset, label in enumerate(entry.labels):
                self._grid.addWidget(label, line, 3 * side + offset)
                label.show()


class _Entry:
    def __init__(self, code: Rejection) -> None:
        rgba = tuple(bytes.fromhex(COLORS[code][1:]))
        self.swatch, self.name, self.share = self.labels = QLabel(), QLabel(reason(code)), QLabel()
        self.swatch.setFixedSize(11, 11)
        fill = _DISPARITIES if code == Rejection.ACCEPTED else f"rgba{rgba}"
        self.swatch.setStyleSheet(f"QLabel {{ background: {fill}; border: 1px solid gray }}")
        self.share.setContentsMargins(0, 0, 4, 0)
        for label in self.labels:
            label.setToolTip(MEANINGS[code])


def _percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"
