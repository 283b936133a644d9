"""The proposal's matching cost: two censuses, and a Birchfield-Tomasi gradient difference in 3 x 3.

Kernels speak of shifts, not disparities: column `x` of the left array is compared with column
`x + shift` of the right one, whose window starts at the largest disparity.
"""

from ..jit._compile import inlined
from ..jit._simd import Array, count_bits, load, minimum, store, subtract_saturated, where
from ._features import CENSUS, GRADIENT, HIGHEST, LOWEST, STATE, WIDE_CENSUS, Features
from ._features import census as census

LANES = 64  # pixels of a row that are worked on at once
NEUTRAL_COST = 12  # where either pixel says nothing: worse than a match, better than chance


@inlined
def sum_gradient_gaps(
    left: Features, right: Features, y: int, x: int, oldest: Array, older: Array, out: Array
) -> None:
    """Add the gaps of row `y` to those of the two rows before it, and put them in the oldest's."""
    here, planes = left.places[x] + y * left.stride, right.planes
    value = load(left.planes, (GRADIENT, here), LANES)
    low, high = load(left.planes, (LOWEST, here), LANES), load(left.planes, (HIGHEST, here), LANES)
    places = right.places[x:]
    for k in range(out.shape[0]):
        there = places[k] + y * right.stride
        other = load(planes, (GRADIENT, there), LANES)
        to_right = subtract_saturated(value, load(planes, (HIGHEST, there), LANES))
        to_right = to_right | subtract_saturated(load(planes, (LOWEST, there), LANES), value)
        gap = minimum(to_right, subtract_saturated(other, high) | subtract_saturated(low, other))
        store(out, (k, 0), gap + load(oldest, (k, 0), LANES) + load(older, (k, 0), LANES))
        store(oldest, (k, 0), gap)


@inlined
def fill_costs(left: Features, right: Features, y: int, x: int, gaps: Array, out: Array) -> None:
    """Each shift's cost for the fold of column `x`, from the `gaps` of it and its neighbours."""
    here, planes = left.places[x] + y * left.stride, right.planes
    near, state = load(left.planes, (CENSUS, here), LANES), load(left.planes, (STATE, here), LANES)
    wide, places = load(left.planes, (WIDE_CENSUS, here), LANES), right.places[x:]
    for k in range(out.shape[0]):
        there = places[k] + y * right.stride
        gap = load(gaps, (0, k, 0), LANES) + load(gaps, (1, k, 0), LANES)
        gap += load(gaps, (2, k, 0), LANES)
        bits = count_bits(load(planes, (CENSUS, there), LANES) ^ near)
        bits += count_bits(load(planes, (WIDE_CENSUS, there), LANES) ^ wide)
        known = (load(planes, (STATE, there), LANES) | state) == 0
        store(out, (k, 0), where(known, (gap >> 3) + bits, NEUTRAL_COST))
