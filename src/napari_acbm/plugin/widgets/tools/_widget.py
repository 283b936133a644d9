"""The Tools widget: one list of tasks, and the fields of the chosen one."""

from napari.viewer import Viewer

from .._jobs import JobBar
from .._panel import Panel, choice, form
from ._measures import Depth, Height
from ._tools import Densify, Fuse, OpenDisparity, Validate

TOOLS = {
    "validate": Validate,
    "densify": Densify,
    "fuse": Fuse,
    "depth": Depth,
    "height": Height,
    "open disparity": OpenDisparity,
}


class ToolsWidget(Panel):
    """Validate, densify, fuse, measure, and open other tools' disparity files."""

    def __init__(self, napari_viewer: Viewer) -> None:
        self.jobs = JobBar()
        self.task = choice("task", "What to do.", list(TOOLS))
        self.tools = {name: tool(napari_viewer, self.jobs) for name, tool in TOOLS.items()}
        super().__init__([form(self.task), *self.tools.values(), self.jobs])
        self.task.changed.connect(self._show_task)
        self._show_task()

    def _show_task(self) -> None:
        for name, tool in self.tools.items():
            tool.visible = name == self.task.value
