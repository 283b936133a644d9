"""Views of known ground, for rectifying: by a tilted microscope, and by cameras with lenses."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from synthetic import noisy, texture

SHAPE = (360, 400)
_PATTERN = ndimage.spline_filter(texture((1024, 1024), blur=1.5) + texture((1024, 1024), 1, 4))


def _seen(x, y, seed):
    pixels = ndimage.map_coordinates(_PATTERN, [y + 512, x + 512], prefilter=False, mode="mirror")
    return noisy(pixels.astype(np.float32), 1, seed)


def relief(x, y):
    """A hill and a pit, in pixels, about the middle of the image."""
    hill = 60 * np.exp(-((x + 50) ** 2 + (y - 20) ** 2) / 6000)
    return hill - 30 * np.exp(-((x - 90) ** 2 + (y + 60) ** 2) / 4000)


def tilted(degrees, turn=0.0, scale=1.0, ground=relief, shape=SHAPE):
    """The image, turned anticlockwise by `turn`, and the height that each of its pixels shows."""
    v, u = (np.indices(shape).T - (np.array(shape) - 1) / 2).T / scale
    turn, tilt = np.radians([turn, degrees])
    u, y = u * np.cos(turn) - v * np.sin(turn), u * np.sin(turn) + v * np.cos(turn)
    x = u
    for _ in range(8):
        x = (u + ground(x, y) * np.sin(tilt)) / np.cos(tilt)
    return _seen(x, y, round(abs(degrees + 50))), ground(x, y)


CAMERA = np.array([[400, 0, 203.0], [0, 404, 176.0], [0, 0, 1]])


def turned_by(*degrees):
    return Rotation.from_rotvec(degrees, degrees=True).as_matrix()


def photographed(position=(0, 0, 0), turn=(0, 0, 0), k1=0.0):
    """The image of ground 400 away, and the depth of each pixel along the first camera's axis."""
    rows, columns = np.indices(SHAPE)
    bent = np.array([(columns - CAMERA[0, 2]) / CAMERA[0, 0], (rows - CAMERA[1, 2]) / CAMERA[1, 1]])
    straight = bent
    for _ in range(12):
        straight = bent / (1 + k1 * (straight**2).sum(axis=0))
    rays = np.tensordot(turned_by(*turn).T, [*straight, np.ones(SHAPE)], 1)
    z = np.full(SHAPE, 400.0)
    for _ in range(12):
        x, y = (position[i] + rays[i] / rays[2] * (z - position[2]) for i in (0, 1))
        z = 400 - relief(x, y)
    return _seen(x, y, round(np.abs(position).sum())), z


def rig(position, turn, k1=0.0):
    """Of `photographed()` and `photographed(position, turn)`, as OpenCV names it."""
    rotation, lens = turned_by(*turn), np.array([[k1, 0, 0, 0, 0]])
    moved = -rotation @ np.reshape(position, (3, 1))
    return {"K1": CAMERA, "D1": lens, "K2": CAMERA, "D2": lens, "R": rotation, "T": moved}
