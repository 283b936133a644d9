"""Print the kernels that an ordinary match uses. With --write, store them as the list."""

import json
import sys

import numpy as np
from numba.core.dispatcher import Dispatcher
from scipy import ndimage


def used_kernels():
    used, compile_for = {}, Dispatcher.compile

    def recording(kernel, signature):
        if kernel.targetoptions.get("nogil"):
            used.setdefault(name_of(kernel.py_func), []).append(list(map(spelled, signature)))
        return compile_for(kernel, signature)

    Dispatcher.compile = recording
    import napari_acbm as acbm
    from napari_acbm.core.jit._listing import name_of, spelled

    scene = ndimage.gaussian_filter(np.random.default_rng(0).random((240, 400), np.float32), 1)
    scene[:20, :20] = 0.5
    rows, columns = np.indices(scene.shape)
    disparity = 10 + np.abs(columns - 200).clip(max=60) / 3
    acbm.match(ndimage.map_coordinates(scene, [rows + 0.4, columns - disparity], order=1), scene)
    return used


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(types)}" for name, types in used_kernels().items()]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    if "--write" in sys.argv:
        from napari_acbm.core.jit._listing import LISTING

        LISTING.write_text(text)
    else:
        print(text)
