"""The accuracy that the docs report, on the real pairs where they are at hand."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

import napari_acbm as acbm


@pytest.fixture(scope="module")
def scenes(data):
    spec = importlib.util.spec_from_file_location(
        "scenes", Path(__file__).parents[1] / "benchmarks" / "scenes.py"
    )
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def score(scenes, name, **options):
    scene = scenes.load_scene(name)
    return scene.score(scene.match(**options).disparity)


def test_middlebury_is_dense_and_right(scenes):
    wrong, kept = np.mean([score(scenes, name) for name in scenes.MIDDLEBURY], axis=0)
    assert wrong <= 0.55
    assert kept >= 86


@pytest.mark.parametrize(
    ("name", "least"), [("giza", 82), ("reunion", 62), ("kunming", 52), ("kunming_offset", 39)]
)
def test_satellite_pairs_are_dense(scenes, name, least):
    wrong, kept = score(scenes, name)
    assert kept >= least
    assert not wrong > 0.2


@pytest.mark.parametrize(
    ("name", "published", "literal"),
    [
        ("tsukuba", (0.31, 45.6), (4.04, 57.8)),
        ("sawtooth", (0.09, 65.7), (5.32, 56.3)),
        ("venus", (0.02, 54.1), (4.41, 54.0)),
        ("map", (0.0, 84.8), (0.25, 19.7)),
    ],
)
def test_the_papers_scenes(scenes, name, published, literal):
    wrong, kept = score(scenes, name, strictness="strict")
    assert round(wrong, 2) <= published[0]
    assert kept > published[1]
    wrong, kept = score(scenes, name, method="paper")
    assert wrong == pytest.approx(literal[0], abs=1)
    assert kept == pytest.approx(literal[1], abs=5)


def test_every_scene_does_without_its_range(scenes):
    for name in scenes.catalogue():
        assert score(scenes, name, disparity_range=None)[1] > score(scenes, name)[1] - 2, name


def test_an_upside_down_image_matches_nothing(scenes):
    for name in scenes.catalogue():
        scene = scenes.load_scene(name)
        flipped = np.asarray(scene.right)[::-1]
        result = acbm.match(scene.left, flipped, disparity_range=scene.disparity_range)
        middle = np.arange(-16, 16) + len(flipped) // 2
        assert np.isfinite(np.delete(result.disparity, middle, 0)).mean() <= 1e-6, name


def test_another_exposure_keeps_nearly_as_much(scenes, data):
    scene = scenes.load_scene("motorcycle")
    result = acbm.match(scene.left, acbm.read_image(data / "motorcycle" / "im1E.png"))
    assert scene.score(result.disparity)[1] > score(scenes, "motorcycle")[1] - 1.5


def test_rows_that_are_off_are_measured_and_corrected(scenes, data):
    offset = scenes.load_scene("kunming_offset").match().geometry.row_offset
    assert offset == pytest.approx(1.6, abs=0.2)
    tilted = acbm.match(*(acbm.read_image(data / "quartz_sem" / f"Quarz_0{i}.png") for i in (1, 2)))
    assert any(tilted.geometry.row_slope)
    assert np.isfinite(tilted.disparity).mean() > 0.2


@pytest.mark.parametrize("rows", [None, 1024], ids=["as they are", "cropped alike"])
def test_raw_images_are_named_as_not_rectified(data, rows):
    images = (acbm.read_image(data / "reunion_raw" / f"img_0{i}.tif")[:rows] for i in (1, 2))
    with pytest.raises(acbm.InputError, match=r"not rectified.*Rectify it first"):
        acbm.match(*images)
