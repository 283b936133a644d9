"""Seeded pairs with exact truth."""

import numpy as np
from scipy import ndimage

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
    for name in OUTPUTS:
        np.testing.assert_array_equal(
            np.asarray(getattr(result, name)), np.asarray(getattr(expected, name)), name, strict=True
        )
