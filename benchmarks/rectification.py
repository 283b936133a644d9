"""What rectifying from matches costs: turned and warped pairs against the plain ones.

python benchmarks/rectification.py [SCENE ...]     # by default, all Middlebury scenes and the rest
"""

import sys

import numpy as np
from scenes import DATA, MIDDLEBURY, load_scene, print_table
from skimage import transform

import napari_acbm as acbm


def turned(degrees, scale=1.0):
    return transform.SimilarityTransform(rotation=-np.radians(degrees), scale=scale).params


def panned(pan, tilt, roll):
    """A camera turned by these degrees, in units of its focal length."""
    from scipy.spatial.transform import Rotation

    return Rotation.from_euler("yxz", [pan, tilt, roll], degrees=True).as_matrix()


CASES = {
    "90 degrees": (turned(90), turned(90)),
    "37 and 39 degrees, 3 %": (turned(37), turned(39, 1.03)),
    "Two homographies": (panned(3, -2, 2), panned(-4, 3, -3)),
}


def warped(image, motion):
    """The image on a canvas that holds all of it, and the map from its (x, y) to the canvas's."""
    image = np.asarray(image, float)
    image = image[..., :3] @ [0.299, 0.587, 0.114] if image.ndim == 3 else image
    rows, columns = image.shape
    camera = np.array([[columns, 0, (columns - 1) / 2], [0, columns, (rows - 1) / 2], [0, 0, 1]])
    forward = transform.ProjectiveTransform(camera @ motion @ np.linalg.inv(camera))
    corners = forward([[0, 0], [columns - 1, 0], [0, rows - 1], [columns - 1, rows - 1]])
    forward += transform.SimilarityTransform(translation=-corners.min(axis=0))
    shape = np.ceil(np.ptp(corners, axis=0)[::-1] - 1e-6).astype(int) + 1
    pixels, inside = (
        transform.warp(each, forward.inverse, output_shape=shape, order=order, mode=mode)
        for each, order, mode in ((image, 5, "edge"), (np.ones(image.shape), 0, "constant"))
    )
    return np.where(inside > 0, pixels, np.nan), forward


def mapped_back(scene, motions):
    """The disparity of the plain pair, found by way of the warped one, and the rectified pair."""
    (left, onto_left), (right, onto_right) = map(warped, (scene.left, scene.right), motions)
    pair = acbm.rectify(left, right)
    disparity = np.pad(acbm.match(pair.left, pair.right).disparity, 1, constant_values=np.nan)
    plain = np.indices(scene.mask.shape)[::-1].reshape(2, -1).T
    rows, columns = pair.from_source(*onto_left(plain).T[::-1], "left")
    nearest = np.rint([rows, columns]).astype(int).T.clip(-1, pair.shape).T + 1
    seen = pair.to_source(rows, columns - disparity[*nearest], "right")
    found = plain[:, 0] - onto_right.inverse(np.column_stack(seen[::-1]))[:, 0]
    return found.reshape(scene.mask.shape).astype(np.float32), pair


def middlebury(names):
    rows = []
    for name in names:
        scene = load_scene(name)
        rows.append([name, scene.score(scene.match().disparity)])
        for motions in CASES.values():
            disparity, pair = mapped_back(scene, motions)
            wrong, kept = scene.score(disparity)
            rows[-1].append(f"{wrong:.2f} / {kept:.1f} ({pair.model}, {pair.row_error:.2f} px)")
    print_table(["% wrong / % kept", "Plain", *CASES], rows)


def measured(left, right):
    pair = acbm.rectify(left, right)
    return pair, pair.to_left_grid(acbm.match(pair.left, pair.right))


def off_plane(values):
    """The RMS distance of the finite values from their own plane."""
    known = np.isfinite(values)
    design = np.column_stack([*np.nonzero(known), np.ones(known.sum())])
    return np.std(values[known] - design @ np.linalg.lstsq(design, values[known])[0])


def quartz():
    first, middle, last = (
        np.asarray(acbm.read_image(DATA / "quartz_sem" / f"Quarz_0{view}.png")) for view in "123"
    )
    rows = []
    for name, other in (("Views 2 and 1", first), ("Views 2 and 3", last)):
        alone = acbm.match(middle, other).disparity
        pair, result = measured(middle, other)
        upright = np.rot90(measured(np.rot90(middle), np.rot90(other))[1].disparity, -1)
        kept = [f"{100 * np.isfinite(x).mean():.1f}" for x in (alone, result.disparity, upright)]
        gap = off_plane(upright - result.disparity)
        rows.append([name, pair.summary, *kept, f"{gap:.3f}", result])
    fused = acbm.fuse([row.pop() for row in rows])
    header = ["quartz_sem", "Pair", "% kept, match alone", "Rectified", "Turned", "RMS gap, px"]
    print_table(header, rows)
    print(f"The three views fused: {100 * np.isfinite(fused.disparity).mean():.1f} % kept\n")


def handheld():
    for names in (("sceaux_7104", "sceaux_7105"), ("books_left", "books_right")):
        try:
            pair, result = measured(
                *(acbm.read_image(DATA / "handheld" / f"{n}.jpg") for n in names)
            )
            print(
                names[0], pair.summary, f"{100 * np.isfinite(result.disparity).mean():.1f} % kept"
            )
        except acbm.InputError as error:
            print(names[0], error)


if __name__ == "__main__":
    middlebury(sys.argv[1:] or MIDDLEBURY)
    if not sys.argv[1:]:
        quartz()
        handheld()
