"""Tiling never changes a bit, and reads and computes no more than it must."""

import pickle
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from synthetic import assert_same_bits, kept, texture, warped_pair

import napari_acbm as acbm
from napari_acbm.tiling import _graph, _runner

CASES = {
    "guided": {"disparity_range": (-10, 30)},
    "wide": {"disparity_range": (-90, 110), "strictness": "strict"},
    "paper": {"disparity_range": (0, 12), "method": "paper", "row_offset": 1.5},
}


@pytest.fixture(scope="module")
def pair():
    """Two cells by three, the last a pixel wide, with drifting rows, no-data and a flat area."""
    rows, columns = np.indices((300, 1025))
    truth = 6 + 4 * np.sin(columns / 90) + 8 * ((rows - 250) ** 2 + (columns - 500) ** 2 < 900)
    left, right = warped_pair(texture(rows.shape), truth, 1 + columns / 1000)
    left[240:270, 100:130], right[10:40, 490:530] = np.nan, np.nan
    left[200:280, 700:1020] = 128
    return left, right


@pytest.fixture(scope="module", params=CASES)
def case(request, pair):
    options = CASES[request.param]
    whole = acbm.match(*pair, chunks=-1, **options)
    assert kept(whole).mean() > 0.1
    return options, whole


@pytest.mark.parametrize("chunks", [1, (256, 1024), (300, 64)])
def test_any_tile_size_gives_the_same_bits(pair, case, chunks):
    options, whole = case
    assert_same_bits(acbm.match(*pair, chunks=chunks, **options), whole)


@pytest.mark.parametrize(("chunks", "workers"), [((64, (300, 37)), 1), (((101, 512), 200), 3)])
def test_any_input_chunks_and_workers_give_the_same_bits(pair, case, chunks, workers):
    options, whole = case
    lazy = acbm.match(*map(da.from_array, pair, chunks), **options)
    assert isinstance(lazy.disparity, da.Array)
    assert_same_bits(lazy.compute(num_workers=workers), whole)


def test_zarr_and_mixed_inputs_are_lazy(pair, case):
    options, whole = case
    lazy = acbm.match(zarr.array(pair[0], chunks=(100, 100)), pair[1], **options)
    assert isinstance(lazy.rejection, da.Array)
    assert_same_bits(lazy.compute(), whole)


def test_the_outputs_share_one_pass_and_a_slice_computes_one_tile(pair, monkeypatch):
    windows, match_window = [], _graph.match_window

    def counting(left, right, window, *rest):
        windows.append(window)
        return match_window(left, right, window, *rest)

    monkeypatch.setattr(_graph, "match_window", counting)
    lazy = acbm.match(*map(da.from_array, pair), disparity_range=(0, 20))
    assert any("overlap" in layer for layer in lazy.disparity.dask.layers)
    assert not windows
    lazy.compute()
    assert len(windows) == len(set(windows)) == 6
    lazy.disparity[:10, :10].compute()
    assert len(windows) == 7


def test_graphs_built_tile_by_tile_give_the_same_bits(pair, case, monkeypatch):
    options, whole = case
    monkeypatch.setattr(_graph, "MANY_TILES", 1)
    lazy = acbm.match(*map(zarr.array, pair), **options)
    assert pickle.loads(pickle.dumps(_runner.Tiles(lazy)))._recipe
    assert_same_bits(_runner.compute(lazy), whole)
    changed = replace(lazy, disparity=lazy.disparity + 1)
    np.testing.assert_array_equal(_runner.compute(changed).disparity, whole.disparity + 1)


class Endless:
    """A huge image that repeats a small one, and counts the pixels read."""

    def __init__(self, tile, side):
        self.tile, self.shape, self.dtype = tile, (side, side), tile.dtype
        self.pixels = self.reads = 0

    def __getitem__(self, key):
        rows, columns = (np.arange(*part.indices(self.shape[0])) % 1500 for part in key)
        self.reads += 1
        self.pixels += rows.size * columns.size
        return self.tile[np.ix_(rows, columns)]


def test_a_huge_pair_is_sampled_and_a_tile_reads_only_its_halo():
    scene = texture((1500, 1500))
    left, right = Endless(scene, 30_000), Endless(np.roll(scene, -4, axis=1), 30_000)
    lazy = acbm.match(left, right, disparity_range=(0, 15))
    assert left.pixels + right.pixels < 4e6
    left.pixels = left.reads = 0
    with dask.config.set(scheduler="sync"):
        assert np.nanmedian(lazy.disparity[2048:3072, 4096:5120].compute()) == pytest.approx(
            4, abs=0.01
        )
    assert left.pixels < 1.5 * 1024**2 and left.reads == 1
