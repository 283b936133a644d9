"""`acbm match` and `acbm validate`."""

from dataclasses import replace
from typing import Annotated

import typer

from ..core._options import Options
from ..core._types import Unchecked
from . import _flags as flags
from ._cluster import cluster
from ._report import progress

_PREPARING = "Measuring the pair"


@flags.with_options()
def match(
    left: Annotated[flags.Input, typer.Argument(help="The left image, or a stack of two planes.")],
    right: Annotated[flags.Input | None, typer.Argument(help="The right image.")] = None,
    *,
    output: flags.Output,
    left_mask: flags.Mask = None,
    right_mask: flags.Mask = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    **options: Unchecked,
) -> None:
    """Match a rectified pair. Run it again to resume an interrupted run."""
    from ..api._files import check_output
    from ..api._match import match_lazily
    from ._running import Run

    chosen = Options(**options)
    check_output(output, None, overwrite=overwrite, inputs=(left, right, left_mask, right_mask))
    with cluster(workers, scheduler) as client:
        run = Run(output, overwrite, as_json, client)
        with progress(_PREPARING):
            pair = run.read(left), run.read(right)
            masks = {"left_mask": run.read(left_mask), "right_mask": run.read(right_mask)}
            result = match_lazily(*pair, chosen, **masks)
        run.finish(result, "Matching")


@flags.with_options(
    "disparity_range", "epsilon", "strictness", "max_risk", "row_offset", "nodata", "band"
)
def validate(
    left: Annotated[flags.Input, typer.Argument(help="The left image.")],
    right: Annotated[flags.Input, typer.Argument(help="The right image.")],
    disparity: Annotated[flags.Input, typer.Argument(help="The disparity map, on the left grid.")],
    *,
    output: flags.Output,
    flavor: flags.InputFlavor = None,
    divisor: flags.Divisor = None,
    left_mask: flags.Mask = None,
    right_mask: flags.Mask = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.AsJson = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    **options: Unchecked,
) -> None:
    """Reject the unsupported pixels of another matcher's map."""
    from ..api._files import check_output
    from ..api._validate import validate_lazily
    from ..io._checks import located
    from ..io.results._open import read_disparity
    from ._running import Run

    chosen = Options(**options)
    inputs = left, right, disparity, left_mask, right_mask
    check_output(output, None, overwrite=overwrite, inputs=inputs)
    with cluster(workers, scheduler) as client:
        run = Run(output, overwrite, as_json, client)
        with progress(_PREPARING):
            images = run.read(left), run.read(right)
            given = read_disparity(disparity, flavor, divisor=divisor)
            masks = {"left_mask": run.read(left_mask), "right_mask": run.read(right_mask)}
            result = validate_lazily(*images, given, chosen, **masks)
        origin = {**result.metadata["inputs"], "disparity": str(located(disparity))}
        run.finish(replace(result, metadata={**result.metadata, "inputs": origin}), "Validating")
