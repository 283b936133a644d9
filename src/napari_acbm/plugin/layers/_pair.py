"""From layers to the arrays that the matcher takes."""

from dataclasses import dataclass, replace

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from ...core._errors import InputError
from ...core._types import ImageSource, LazyArray
from ...io._raster import Raster
from ._arrays import ReadOnDemand, full_size, is_large
from ._image_layers import planes_of, raster_of


@dataclass(frozen=True, eq=False)
class Pair:
    """Two images with their masks, and the layers that show them, if any do."""

    left: ImageSource
    right: ImageSource
    left_mask: ImageSource = None
    right_mask: ImageSource = None
    left_layer: Image | None = None
    right_layer: Image | None = None

    @property
    def masks(self) -> dict[str, ImageSource]:
        return {"left_mask": self.left_mask, "right_mask": self.right_mask}


def images_of(
    viewer: ViewerModel, left: Image | None, right: Image | None
) -> tuple[ImageSource, ImageSource]:
    """The two images: one from each layer, or both from a layer that has two planes."""
    if left is None or right is None:
        raise InputError(
            "There is no pair to match. Open two images, or try File > Open Sample > ACBM stereo."
        )
    if left is not right:
        return image_of(viewer, left), image_of(viewer, right)
    leading = full_size(left.data).shape[: left.ndim - 2]
    if np.prod(leading) != 2:
        raise InputError(
            f"Left and right are both '{left.name}', which is not a stack of two planes. "
            "Choose two layers; napari's Split Stack makes them from a deeper stack."
        )
    if raster := raster_of(left):
        return replace(raster, bands=(0,)), replace(raster, bands=(1,))
    first, second = (_plane(left, index) for index in np.ndindex(leading))
    return first, second


def image_of(viewer: ViewerModel, layer: Image) -> ImageSource:
    """The layer at full size: with all its file's bands, or else its plane in view."""
    if raster := raster_of(layer):
        return raster
    image = plane_in_view(viewer, layer)
    if layer.rgb and image.shape[2] == 4 and not isinstance(image, Raster):
        alpha = ReadOnDemand(image.shape[:2], bool, lambda key: image[(*key, 3)] != 0)
        return Raster((image,), valid=alpha, bands=(0, 1, 2))
    return image


def mask_of(viewer: ViewerModel, layer: Labels | None, *, use_painted: bool) -> LazyArray | None:
    if layer is None:
        return None
    labels = plane_in_view(viewer, layer)
    mask = ReadOnDemand(
        labels.shape, bool, lambda key: (np.asarray(labels[key]) != 0) == use_painted
    )
    # A copy where that is cheap, so that painting on does not change what was matched.
    return mask if is_large(mask.shape) else np.asarray(mask)


def plane_in_view(viewer: ViewerModel, layer: Layer) -> ImageSource:
    leading = full_size(layer.data).shape[: layer.ndim - 2]
    if not leading:
        return full_size(layer.data)
    dims = viewer.dims
    if sorted(dims.displayed) != [dims.ndim - 2, dims.ndim - 1]:
        raise InputError(
            f"No single plane of '{layer.name}' is in view. Show its last two axes, in 2D."
        )
    index = np.round(layer.world_to_data(dims.point)[: len(leading)]).astype(int)
    return _plane(layer, tuple(np.clip(index, 0, np.subtract(leading, 1)).tolist()))


def _plane(layer: Layer, index: tuple[int, ...]) -> ImageSource:
    if planes := planes_of(layer):
        return planes[index[0]]
    stack = full_size(layer.data)
    if isinstance(stack, np.ndarray) or hasattr(stack, "dask"):
        return stack[index]
    # Indexing any other array would load the whole plane.
    return ReadOnDemand(stack.shape[len(index) :], stack.dtype, lambda key: stack[(*index, *key)])
