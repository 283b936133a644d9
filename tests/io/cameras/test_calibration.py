import math

import pytest
from files import damaged
from hypothesis import given, settings

from napari_acbm import InputError
from napari_acbm.io.cameras._calibration import Calibration, read_calibration

TEXT = """cam0=[1200.5 0 300; 0 1200.5 210.25; 0 0 1]
cam1=[1200.5 0 330.5; 0 1200.5 210.25; 0 0 1]
doffs=30.5
baseline=150.25
width=640
height=480
"""


def read(folder, content):
    path = folder / "calib.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_calibration(path, 640)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        ("# caméra\r" + TEXT.replace("\n", " # px\r")).encode("cp1252"),
        TEXT.upper().replace("=", " =\t"),
        TEXT.replace(" 0 ", ", 0, "),
        TEXT.replace("doffs=30.5\n", ""),
    ],
)
def test_spellings(tmp_path, content):
    assert read(tmp_path, content) == Calibration(1200.5, 1200.5, (210.25, 300), 150.25, 30.5)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("150.25", "150,25", "Line 4 .* point for decimals"),
        ("150.25", "0", "not above 0"),
        ("baseline", "base", "no line 'baseline="),
        ("; 0 0 1]", "]", "Line 1"),
        ("height=480", "doffs=2", "second doffs"),
        ("640", "2560", "2560 pixels wide, not 640"),
    ],
)
def test_refusals(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, TEXT.replace(old, new))


@settings(max_examples=300)
@given(damaged(TEXT.encode()))
def test_damaged_file_gives_a_camera_or_an_input_error(tmp_path_factory, content):
    try:
        camera = read(tmp_path_factory.getbasetemp(), content)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert 0 < camera.focal_length * camera.baseline < math.inf
