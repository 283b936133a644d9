"""Stereo matching that says which matches can be trusted.

The names in `__all__` are the whole public interface. Each loads on first use, so that importing
the package costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from ._api.densify import densify
    from ._api.evaluate import Scores, evaluate
    from ._api.files import load, save
    from ._api.fuse import fuse
    from ._api.match import estimate_geometry, match
    from ._api.measures import depth, height, save_measure
    from ._api.validate import validate
    from .core._errors import InputError
    from .core._geometry import Geometry
    from .core._rejection import Rejection
    from .io._flavors import read_disparity
    from .io._images import read_image
    from .tiling._result import Result

__all__ = [
    "Geometry",
    "InputError",
    "Rejection",
    "Result",
    "Scores",
    "densify",
    "depth",
    "estimate_geometry",
    "evaluate",
    "fuse",
    "height",
    "load",
    "match",
    "read_disparity",
    "read_image",
    "save",
    "save_measure",
    "validate",
]

_MODULES = {
    "Geometry": ".core._geometry",
    "InputError": ".core._errors",
    "Rejection": ".core._rejection",
    "Result": ".tiling._result",
    "Scores": "._api.evaluate",
    "densify": "._api.densify",
    "depth": "._api.measures",
    "estimate_geometry": "._api.match",
    "evaluate": "._api.evaluate",
    "fuse": "._api.fuse",
    "height": "._api.measures",
    "load": "._api.files",
    "match": "._api.match",
    "read_disparity": ".io._flavors",
    "read_image": ".io._images",
    "save": "._api.files",
    "save_measure": "._api.measures",
    "validate": "._api.validate",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("napari-acbm")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
