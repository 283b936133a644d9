"""Accuracy on the real pairs, beside OpenCV's SGBM and the paper's own table.

    python benchmarks/accuracy.py [SECTION ...]

Figures are percent wrong among the kept pixels / percent kept.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
from scenes import DATA, MIDDLEBURY, PAPER_SCENES, catalogue, load_scene, print_table, sgbm

import napari_acbm as acbm
from napari_acbm.api._inputs import checked_pair
from napari_acbm.api._planning import Planner
from napari_acbm.core._options import Options
from napari_acbm.core._windows import Window
from napari_acbm.core.guided._cell import GuidedCell
from napari_acbm.core.guided._claims import Proposed

OUTPUT = Path(__file__).parent / "output"
STRICTNESS = ("loose", "normal", "strict")
# Sabater, Almansa and Morel's table, in the order of PAPER_SCENES.
PUBLISHED = [(0.31, 45.6), (0.09, 65.7), (0.02, 54.1), (0.0, 84.8)]
PUBLISHED_MEDIAN = [(0.33, 54.3), (0.14, 77.9), (0.0, 66.6), (0.0, 93.0)]


def ours(name, **options):
    scene = load_scene(name)
    return scene.score(scene.match(**options).disparity)


def peer(name, uniqueness):
    scene = load_scene(name)
    return scene.score(sgbm(scene.left, scene.right, scene.disparity_range, uniqueness))


def mean(scores):
    return tuple(np.mean(list(scores), axis=0))


def scenes():
    """Every scene, at each strictness, with no range given, and SGBM."""
    table = {
        name: [
            *(ours(name, strictness=strictness) for strictness in STRICTNESS),
            ours(name, disparity_range=None),
            *(peer(name, uniqueness) for uniqueness in (10, 70)),
        ]
        for name in catalogue()
    }
    means = map(mean, zip(*(table[name] for name in MIDDLEBURY), strict=True))
    rows = [[name, *scores] for name, scores in table.items()]
    rows.insert(len(MIDDLEBURY), ["**Middlebury mean**", *means])
    print_table(["Scene", *STRICTNESS, "normal, no range", "SGBM 10", "SGBM 70"], rows)


def paper():
    """The paper's four scenes, beside its table."""

    def densified(name, **options):
        scene = load_scene(name)
        return scene.score(acbm.densify(scene.match(**options)).disparity)

    print_table(
        ["", *PAPER_SCENES],
        [
            ["Published, ACBM + SS", *PUBLISHED],
            ['`method="paper"`', *(ours(name, method="paper") for name in PAPER_SCENES)],
            ["`strict`", *(ours(name, strictness="strict") for name in PAPER_SCENES)],
            ["Published, with the median fill", *PUBLISHED_MEDIAN],
            ['`method="paper"`, densified', *(densified(n, method="paper") for n in PAPER_SCENES)],
            ["`strict`, densified", *(densified(n, strictness="strict") for n in PAPER_SCENES)],
        ],
    )


def _failures(scene, right):
    """The candidates of a whole scene, and the pixels that fail each test, whatever else does."""
    options = Options(scene.disparity_range)
    planner = Planner(checked_pair(scene.left, right, options, None, None), options)
    job = planner.job(planner.geometry(scene.disparity_range))
    whole = Window.whole(job.shape)
    pieces = (plane.pieces([whole])[0] for plane in (planner.pair.left, planner.pair.right))
    return GuidedCell(*pieces, whole, job, Proposed()).matches()


def tests():
    """What each test does alone, and what is lost without it. Means over Middlebury."""
    found = {name: _failures(load_scene(name), load_scene(name).right) for name in MIDDLEBURY}
    always = [acbm.Rejection.NO_DATA, acbm.Rejection.BORDER]
    optional = [code for code in acbm.Rejection if 3 <= code <= 8]

    def score(codes):
        return mean(
            load_scene(name).score(
                np.where(np.any([m.failed[c] for c in always + codes], axis=0), np.nan, m.candidate)
            )
            for name, m in found.items()
        )

    rows = [["None: the proposal", score([]), ""]]
    for code in optional:
        others = [other for other in optional if other != code]
        rows.append([f"`{code.name}`", score([code]), score(others)])
    rows += [["All six", score(optional), ""], ["And `ISOLATED`", score([*optional, 9]), ""]]
    print_table(["Test", "Alone", "All six but this"], rows)


def unrelated():
    """Matches per megapixel with the right image upside down, less the 32 middle rows."""
    rows = []
    for name in catalogue():
        scene = load_scene(name)
        flipped = np.asarray(scene.right)[::-1]
        result = acbm.match(scene.left, flipped, disparity_range=scene.disparity_range)
        found = [result.log_nfa <= 0, np.isfinite(result.disparity)]
        found += [
            np.isfinite(sgbm(scene.left, flipped, scene.disparity_range, u)) for u in (10, 70)
        ]
        middle = np.arange(-16, 16) + len(flipped) // 2
        rows.append([name, *(f"{1e6 * np.delete(f, middle, 0).mean():,.0f}" for f in found)])
    print_table(["Scene", "NFA alone", "normal", "SGBM 10", "SGBM 70"], rows)


def uses():
    """Validating SGBM, fusing five views, and another exposure."""
    rows = []
    for name in ("teddy", "motorcycle"):
        scene = load_scene(name)
        theirs = sgbm(scene.left, scene.right, scene.disparity_range, 10)
        guess = np.random.default_rng(0).uniform(*scene.disparity_range, theirs.shape)
        for label, given in (
            (f"Validate SGBM 10, {name}", theirs),
            (f"Validate a random map, {name}", guess),
        ):
            validated = acbm.validate(scene.left, scene.right, given)
            rows.append([label, scene.score(given), scene.score(validated.disparity)])
    scene = load_scene("tsukuba")
    baselines = {4: 1, 2: -1, 5: 2, 1: -2}
    pairs = [
        acbm.match(
            scene.left,
            acbm.read_image(DATA / "tsukuba" / f"scene1.row3.col{view}.ppm"),
            disparity_range=sorted((0, 15 * baseline)),
        )
        for view, baseline in baselines.items()
    ]
    fused = acbm.fuse(pairs, baselines=baselines.values())
    rows.append(
        ["Fuse four pairs, tsukuba", *(scene.score(r.disparity) for r in (pairs[0], fused))]
    )
    scene = load_scene("motorcycle")
    exposed = acbm.read_image(DATA / "motorcycle" / "im1E.png")
    other = acbm.match(scene.left, exposed, disparity_range=scene.disparity_range)
    rows.append(
        ["Change the right exposure, motorcycle", ours("motorcycle"), scene.score(other.disparity)]
    )
    print_table(["", "Before", "After"], rows)


def plot():
    """Error against density as each tool's knob turns."""
    from matplotlib.figure import Figure

    knobs = {
        "napari-acbm: strictness": [{"strictness": strictness} for strictness in STRICTNESS],
        "napari-acbm: epsilon": [{"epsilon": 10.0**-power} for power in (0, 10, 30, 60, 100)],
    }
    names = [name for name in catalogue() if load_scene(name).truth is not None]
    curves = {
        label: {n: [ours(n, **o) for o in knob] for n in names} for label, knob in knobs.items()
    }
    curves["SGBM: uniqueness"] = {n: [peer(n, u) for u in (10, 30, 50, 70, 80, 90)] for n in names}
    figure = Figure(figsize=(15, 6), layout="constrained")
    for axes, name in zip(figure.subplots(2, 5).flat, [*names, "Middlebury mean"], strict=False):
        for label, curve in curves.items():
            points = curve.get(name) or np.mean([curve[n] for n in MIDDLEBURY], axis=0)
            axes.plot(*np.transpose(points)[::-1], "o-", label=label)
        axes.set(title=name, xlabel="% kept", ylabel="% wrong")
        axes.set_yscale("symlog", linthresh=0.1)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "accuracy.png")
    print(f"Wrote {OUTPUT / 'accuracy.png'}")


if __name__ == "__main__":
    sections = {f.__name__: f for f in (scenes, paper, tests, unrelated, uses, plot)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", nargs="*", help=f"any of: {', '.join(sections)}")
    logging.getLogger("napari_acbm").setLevel(logging.ERROR)
    for name in parser.parse_args().section or sections:
        print(sections[name].__doc__, end="\n\n")
        sections[name]()
