"""The list of the kernels that a match uses, with their argument types, in the order of use.

A line that is out of date only wastes time. A test keeps the list true.
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import TypeAlias

from numba import types

from ._cache import Compiled, Signature

LISTING = Path(__file__).with_name("kernels.json")
# A number's type; an array's, with its axes and layout; or a tuple's, after its class.
Spelled: TypeAlias = "str | list[Spelled]"


def name_of(function: Callable[..., object]) -> str:
    return f"{function.__module__}:{function.__name__}"


@cache
def listed() -> dict[str, list[Spelled]]:
    try:
        return dict(json.loads(LISTING.read_text("utf-8")))
    except (OSError, ValueError):  # an application's bundler may leave it out
        return {}


def signatures(name: str) -> list[Signature]:
    return [tuple(map(_typed, spelled)) for spelled in listed()[name]]


def spelled(kind: Compiled) -> Spelled:
    if hasattr(kind, "layout"):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + ("" if kind.mutable else " read-only")
    if hasattr(kind, "types"):
        return [name_of(getattr(kind, "instance_class", tuple)), *map(spelled, kind.types)]
    return str(kind)


def _typed(spelled: Spelled) -> Compiled:
    if isinstance(spelled, list):
        members = [_typed(member) for member in spelled[1:]]
        return types.BaseTuple.from_types(members, resolve_name(str(spelled[0])))
    dtype, *array = spelled.split()
    number = getattr(types, "boolean" if dtype == "bool" else dtype)
    if not array:
        return number
    return number[:].copy(ndim=int(array[0]), layout=array[1], readonly=len(array) > 2)
