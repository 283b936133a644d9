"""Which napari the widgets need. pip cannot be told, since the package also works without one."""

import re

import napari

from ..core._errors import InputError

OLDEST = (0, 9)


def is_recent() -> bool:
    return tuple(map(int, re.findall(r"\d+", napari.__version__)[:2])) >= OLDEST


def require_napari() -> None:
    if not is_recent():
        oldest = ".".join(map(str, OLDEST))
        raise InputError(
            f"ACBM stereo needs napari {oldest} or later, and this is {napari.__version__}. "
            f'Upgrade it with: pip install -U "napari>={oldest}"'
        )
