"""The drop-down lists that choose a pair and its masks."""

import re
from collections.abc import Callable

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from ..layers._pair import Pair, images_of, mask_of
from ..layers._result_layers import is_derived
from ._panel import choice, layer_choice


class PairFields:
    """Left, right and the masks. Until the user chooses, left and right follow the layers."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.left = layer_choice(
            viewer, _is_input, "left", "The reference image: the result lies on its pixels."
        )
        self.right = layer_choice(
            viewer, _is_input, "right", "The other image. For a stack of two planes, that stack."
        )
        self.left_mask, self.right_mask = (
            layer_choice(
                viewer,
                lambda layer: isinstance(layer, Labels) and not is_derived(layer),
                f"{side} mask",
                f"A Labels layer painted over the {side} image.",
                nullable=True,
            )
            for side in ("left", "right")
        )
        self.use_painted = choice(
            "masks mark",
            "What the painted pixels of the masks mean.",
            [("pixels to use", True), ("pixels to ignore", False)],
        )
        self.images = [self.left, self.right]
        self.masks = [self.left_mask, self.right_mask, self.use_painted]
        self._guessed = (self.left.value, self.right.value)
        self._guess()

    def reset_choices(self, reset_lists: Callable[[], None]) -> None:
        """Bring the owner's lists up to date, keeping a choice that the user made."""
        chosen = (self.left.value, self.right.value)
        reset_lists()
        if chosen == self._guessed or chosen != (self.left.value, self.right.value):
            self._guess()

    def pair(self) -> Pair:
        layers = self.left.value, self.right.value
        left, right = images_of(self._viewer, *layers)
        left_mask, right_mask = (
            mask_of(self._viewer, field.value, use_painted=self.use_painted.value)
            for field in (self.left_mask, self.right_mask)
        )
        return Pair(left, right, left_mask, right_mask, *layers)

    def _guess(self) -> None:
        if images := list(self.left.choices):
            self.left.value, self.right.value = _likely_pair(images)
        self._guessed = (self.left.value, self.right.value)


def _is_input(layer: Layer) -> bool:
    return isinstance(layer, Image) and not is_derived(layer)


def _likely_pair(images: list[Image]) -> tuple[Image, Image]:
    """The topmost layers that are named left and right, or else the two lowest."""
    lefts, rights = (
        [image for image in images if re.search(side, image.name, re.IGNORECASE)]
        for side in ("left", "right")
    )
    if lefts and rights:
        return lefts[-1], rights[-1]
    return images[0], images[min(1, len(images) - 1)]
