"""Choosing a pair, and looking it over."""

import numpy as np
import pytest
from synthetic import assert_same_bits, shifted_pair, texture

import napari_acbm as acbm

FIXED = {"disparity_range": (0, 8), "row_offset": 0}


def chosen(widget):
    return widget.inputs.left.value, widget.inputs.right.value


@pytest.mark.usefixtures("window")
def test_the_pair_stays_as_layers_come_move_and_are_renamed(user, viewer, notices):
    closed = user.open("Match")  # and still alive, which must not double what is said
    viewer.window.remove_dock_widget("all")
    widget, image = user.open("Match"), texture((20, 20))
    assert widget is not closed
    pair = viewer.add_image(image, name="left"), viewer.add_image(image, name="right")
    third = viewer.add_image(image, name="right again")
    assert chosen(widget) == pair
    viewer.layers.move(2, 0)
    pair[0].name, third.name = "first", "left"
    assert chosen(widget) == pair and notices == []
    viewer.layers.remove(third)
    viewer.open_sample("napari-acbm", "aerial")
    assert chosen(widget) == (viewer.layers[-1], viewer.layers[-2])
    assert notices == ["The pair is now 'left' and 'right [1]'."]


def test_swap_exchanges_the_images_and_their_masks(user, viewer):
    left, right = user.add_pair()
    widget = user.open("Match")
    mask = widget.inputs.left_mask.value = viewer.add_labels(np.ones(left.shape, int))
    widget.compare.swap.native.click()
    assert (widget.inputs.left_mask.value, widget.inputs.right_mask.value) == (None, mask)
    user.match((-8, 0))
    assert_same_bits(user.result(), acbm.match(right, left, disparity_range=(-8, 0), row_offset=0))


def test_any_two_planes_of_a_stack_are_a_pair(user, viewer, notices):
    left, right = shifted_pair()
    viewer.add_image(np.stack([0 * left, right, 0 * left, left]), name="tilts")
    widget = user.open("Match")
    widget.inputs.planes[0].value = 1
    user.match()
    assert "both plane 1" in notices[0]
    widget.inputs.planes[1].value = 3
    widget.compare.swap.native.click()
    user.match()
    assert_same_bits(user.result(), acbm.match(left, right, **FIXED))
    assert viewer.dims.point[0] == 3


@pytest.mark.usefixtures("window")
def test_anaglyph_and_flicker_show_the_pair_and_leave_nothing_behind(user, viewer):
    _, right = user.add_pair()
    widget = user.open("Match")
    user.look_at(48, 64, 4)
    toggles, layers = widget.compare.toggles, list(viewer.layers)

    def colours():
        canvas = user.canvas()
        return canvas[tuple(slice(n // 2 - 60, n // 2 + 60) for n in canvas.shape[:2])].reshape(
            -1, 3
        )

    only_left = colours()[:, 0]
    user.press(toggles["anaglyph"], widget)
    red, green, _ = colours().T
    assert np.corrcoef(red, only_left)[0, 1] > 0.98 and np.corrcoef(green, only_left)[0, 1] < 0.3
    user.press(toggles["flicker"], widget)
    assert user.seen() == ["flicker: left", "flicker: right"]
    assert [toggle.native.isChecked() for toggle in toggles.values()] == [True, False]
    np.testing.assert_array_equal(viewer.layers[-1].data, right.astype(np.float32))
    for opacity in (0, 1):
        user.wait(lambda opacity=opacity: viewer.layers[-1].opacity == opacity)
    user.press(toggles["flicker"], widget)
    assert list(viewer.layers) == layers and user.seen() == ["right", "left"]

    user.match()  # the usual disparity is then taken out
    user.press(toggles["anaglyph"], widget)
    assert np.corrcoef(*colours().T[:2])[0, 1] > 0.9


@pytest.mark.parametrize("use_marked", [True, False])
def test_shapes_are_a_mask(user, viewer, use_marked):
    left, right = user.add_pair(scale=(2, 2))
    rows, columns = np.indices(left.shape)
    shapes = viewer.add_shapes()
    shapes.add_rectangles([[9, 19], [81, 121]])
    shapes.add_ellipses([[130, 170], [50.6, 70.6]])
    widget = user.open("Match")
    widget.inputs.left_mask.value, widget.inputs.use_painted.value = shapes, use_marked
    user.match()
    mask = widget.inputs.pair().left.mask
    inside = (abs(rows - 22.5) < 18) & (abs(columns - 35) < 25.5)
    inside |= np.hypot((rows - 65) / 25.3, (columns - 85) / 35.3) < 1
    assert np.count_nonzero(mask != (inside == use_marked)) < 5
    assert_same_bits(user.result(), acbm.match(left, right, left_mask=mask, **FIXED))
