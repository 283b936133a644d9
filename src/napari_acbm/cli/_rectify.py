"""`acbm rectify`, and `acbm unrectify` for the way back."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ..core._errors import InputError
from ..core._options import Options
from ..core._types import Unchecked
from . import _flags as flags
from ._report import print_json, progress


@flags.with_options("nodata", "band")
def rectify(
    left: Annotated[flags.Input, typer.Argument(help="The left image, or a stack of two planes.")],
    right: Annotated[flags.Input | None, typer.Argument(help="The right image.")] = None,
    *,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="The folder for left.tif, right.tif and their record."),
    ],
    calibration: Annotated[
        Path | None,
        typer.Option(help="OpenCV's stereo calibration: YAML, XML, .npz, or a folder of them."),
    ] = None,
    rpc: Annotated[
        list[flags.Input] | None,
        typer.Option(metavar="FILE", help="A camera file: give it twice, the left one first."),
    ] = None,
    left_mask: flags.Mask = None,
    right_mask: flags.Mask = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.AsJson = False,
    **options: Unchecked,
) -> None:
    """Make matching points share a row: by RPC, by a calibration, or from matches alone."""
    from ..api.rectifying._rectify import rectified
    from ..api.rectifying._saving import check_pair_output, save_pair
    from ..io.cameras._views import VIEW_NAMES
    from ..io.images._open import read_image

    if rpc and (len(rpc) != 2 or right is None):
        raise InputError("--rpc names one camera for each of two images. Give both, left first.")
    chosen = Options(**options)
    check_pair_output(output, overwrite=overwrite, inputs=[left, right, left_mask, right_mask])
    with progress("Rectifying"):
        first = read_image(left, rpc=rpc[0] if rpc else None)
        second = None if right is None else read_image(right, rpc=rpc[1] if rpc else None)
        masks = [None if path is None else read_image(path) for path in (left_mask, right_mask)]
        pair = rectified(first, second, chosen, calibration, *masks)
        save_pair(pair, output, overwrite=overwrite)
    if as_json:
        record = pair.record(grids=False)
        told = "model", "shape", "row_error", "disparity_range", "pixel_size", "details", "hints"
        print_json({"output": str(output), **{name: record[name] for name in told}})
        return
    typer.echo(pair.summary)
    for hint in pair.hints:
        typer.echo(f"Hint: {hint}")
    views = shlex.join(str(output / name) for name in VIEW_NAMES)
    typer.echo(f"Wrote {output}. Next: acbm match {views} -o result.tif")


def unrectify(
    values: Annotated[
        flags.Input,
        typer.Argument(help="A result of the pair, or a .tif of its depths or heights."),
    ],
    pair: Annotated[Path, typer.Argument(help="The folder that acbm rectify wrote.")],
    *,
    output: flags.Output,
    overwrite: flags.Overwrite = False,
) -> None:
    """Bring a result, depths or heights back onto the raw left image's grid."""
    from ..api.rectifying._saving import save_on_left_grid

    with progress("Writing"):
        save_on_left_grid(values, pair, output, overwrite=overwrite)
    typer.echo(f"Wrote {output}")
