"""Stereo matching that says which matches can be trusted.

The names in `__all__` are the whole public interface. Each loads on first use, so that importing
the package costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from .api._densify import densify
    from .api._evaluate import Scores, evaluate
    from .api._files import load, save
    from .api._fuse import fuse
    from .api._match import estimate_geometry, match
    from .api._measures import depth, height, save_measure
    from .api._validate import validate
    from .api.rectifying._pair import RectifiedPair
    from .api.rectifying._rectify import rectify
    from .api.surfaces._dsm import dsm
    from .core._errors import InputError
    from .core._geometry import Geometry
    from .core._rejection import Rejection
    from .core._result import Result
    from .core._surface import Surface
    from .io.images._open import read_image
    from .io.results._open import read_disparity

__all__ = [
    "Geometry",
    "InputError",
    "RectifiedPair",
    "Rejection",
    "Result",
    "Scores",
    "Surface",
    "densify",
    "depth",
    "dsm",
    "estimate_geometry",
    "evaluate",
    "fuse",
    "height",
    "load",
    "match",
    "read_disparity",
    "read_image",
    "rectify",
    "save",
    "save_measure",
    "validate",
]

_MODULES = {
    "Geometry": ".core._geometry",
    "InputError": ".core._errors",
    "RectifiedPair": ".api.rectifying._pair",
    "Rejection": ".core._rejection",
    "Result": ".core._result",
    "Scores": ".api._evaluate",
    "Surface": ".core._surface",
    "densify": ".api._densify",
    "depth": ".api._measures",
    "dsm": ".api.surfaces._dsm",
    "estimate_geometry": ".api._match",
    "evaluate": ".api._evaluate",
    "fuse": ".api._fuse",
    "height": ".api._measures",
    "load": ".api._files",
    "match": ".api._match",
    "read_disparity": ".io.results._open",
    "read_image": ".io.images._open",
    "rectify": ".api.rectifying._rectify",
    "save": ".api._files",
    "save_measure": ".api._measures",
    "validate": ".api._validate",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _import_module("importlib.metadata").version("napari-acbm")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
