import numpy as np
import pytest
import tifffile
from synthetic import shifted_pair
from typer.testing import CliRunner

from napari_acbm.cli._main import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs `acbm` in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, *more, code=0):
        outcome = CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)
        assert outcome.exit_code == code, outcome.output
        return outcome

    return invoke


@pytest.fixture
def refused(run):
    """Runs `acbm`, and gives the one line that it must print on stderr."""

    def invoke(line, *more):
        (message,) = run(line, *more, code=1).stderr.splitlines()
        assert message.startswith("Error: ")
        return message

    return invoke


@pytest.fixture
def pair(tmp_path):
    """left.tif and right.tif, whose disparity is -5."""
    images = [np.rint(64 * image).astype(np.uint16) for image in shifted_pair((96, 160), -5)]
    for name, image in zip(("left", "right"), images, strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", image)
    return images
