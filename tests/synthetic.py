"""Seeded pairs with exact truth."""

import numpy as np
from scipy import ndimage

from napari_acbm.core._windows import Window
from napari_acbm.core.pixels._levels import Levels

OUTPUTS = ("disparity", "log_nfa", "rejection")


def texture(shape, seed=0, blur=1.0):
    """Smooth random texture with mean 128 and standard deviation 30."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur)
    return (128 + 30 * noise / noise.std()).astype(np.float32)


def noisy(image, sigma, seed):
    return image + np.random.default_rng(seed).normal(0, sigma, image.shape).astype(np.float32)


def shifted_pair(shape=(96, 128), disparity=5, seed=0, noise=1.0):
    """A pair whose disparity is one whole number everywhere."""
    rows, columns = shape
    pad = abs(disparity)
    scene = texture((rows, columns + 2 * pad), seed)
    left = scene[:, pad : pad + columns]
    right = scene[:, pad + disparity : pad + disparity + columns]
    return noisy(left, noise, seed + 1), noisy(right, noise, seed + 2)


def assert_same_bits(result, expected):
    for name in expected.arrays():
        np.testing.assert_array_equal(
            np.asarray(getattr(result, name)),
            np.asarray(getattr(expected, name)),
            name,
            strict=True,
        )


def striped_pair(period=4, noise=1.0, disparity=2, seed=0):
    """Texture with a patch of periodic stripes, and the pixels whose block lies in the patch."""
    scene = texture((96, 160), seed)
    phase = np.arange(80) % period * (2 * np.pi / period)
    # The stripes vary down the image too, as a real repeated pattern does.
    scene[30:80, 40:120] = 128 + 40 * np.sin(phase) + (texture((50, 1), seed + 3) - 128)
    inside = np.zeros(scene.shape, bool)
    inside[34:76, 48:112] = True
    right = np.roll(scene, -disparity, axis=1)
    return noisy(scene, noise, seed + 1), noisy(right, noise, seed + 2), inside


def square_pair(shape=(128, 192), ground=2, roof=16, square=np.s_[40:90, 80:140], seed=0):
    """A square in front of a plane: the images, the truth, and the left pixels that it hides."""
    left, top = texture(shape, seed), texture(shape, seed + 1)
    right = np.roll(left, -ground, axis=1)
    on_roof = np.zeros(shape, bool)
    on_roof[square] = True
    left = np.where(on_roof, top, left)
    right = np.where(np.roll(on_roof, -roof, axis=1), np.roll(top, -roof, axis=1), right)
    occluded = np.roll(on_roof, ground - roof, axis=1) & ~on_roof
    truth = np.where(on_roof, roof, ground).astype(np.float32)
    return noisy(left, 1, seed + 2), noisy(right, 1, seed + 3), truth, occluded


def warped_pair(scene, disparity, row_offset=0.0, noise=1.0):
    """`scene` as the right image, and a left one whose pixels lie at these offsets from it."""
    rows, columns = np.indices(scene.shape)
    at = [rows + row_offset, columns - disparity]
    left = ndimage.map_coordinates(scene.astype(np.float32), at, order=5, mode="mirror")
    return noisy(left, noise, 1), noisy(scene, noise, 2)


def kept(result):
    return np.asarray(result.rejection) == 0


def as_levels(image):
    values = np.rint(6 * (image - 128)).astype(np.int16)
    return Levels(values, np.zeros(image.shape, np.uint8), Window.whole(image.shape))
