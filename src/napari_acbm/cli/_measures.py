"""`acbm depth` and `acbm height`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import _flags as flags
from ._report import progress

if TYPE_CHECKING:
    from ..core._result import Result
    from ..core._types import LazyArray

_Image = Annotated[Path | None, typer.Option(help="The left image, to colour a point cloud.")]


def depth(
    result: flags.ResultFile,
    *,
    output: flags.MeasureOutput,
    focal_length: Annotated[float | None, typer.Option(help="In pixels.")] = None,
    baseline: Annotated[float | None, typer.Option(help="In the unit of the depth.")] = None,
    offset: Annotated[
        float, typer.Option(help="The right principal point's column less the left's.")
    ] = 0.0,
    principal_point: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="ROW COLUMN", help="For a point cloud. By default, the centre."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="A Middlebury calib.txt, in place of the numbers.")
    ] = None,
    image: _Image = None,
    flavor: flags.InputFlavor = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Depth: focal length x baseline / (disparity + offset)."""
    from ..api._measures import depth

    loaded = _load(result, flavor, output, overwrite, [image, calibration])
    values = depth(
        loaded, focal_length=focal_length, baseline=baseline, offset=offset, calibration=calibration
    )
    _save(
        values,
        loaded,
        output,
        overwrite,
        image,
        focal_length=focal_length,
        principal_point=principal_point,
        calibration=calibration,
    )


def height(
    result: flags.ResultFile,
    *,
    output: flags.MeasureOutput,
    base_to_height: Annotated[float, typer.Option(help="The baseline over the altitude.")],
    pixel_size: Annotated[float, typer.Option(help="A pixel's width on the ground.")],
    reference: Annotated[float, typer.Option(help="The disparity of height 0.")] = 0.0,
    image: _Image = None,
    flavor: flags.InputFlavor = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Relative height: disparity x pixel size / base to height."""
    from ..api._measures import height

    loaded = _load(result, flavor, output, overwrite, [image])
    values = height(
        loaded, base_to_height=base_to_height, pixel_size=pixel_size, reference=reference
    )
    _save(values, loaded, output, overwrite, image, pixel_size=pixel_size)


def _load(
    path: Path, flavor: str | None, output: Path, overwrite: bool, others: list[Path | None]
) -> "Result":
    from ..api._files import load
    from ..api._measures import check_measure_output

    check_measure_output(output, overwrite=overwrite, inputs=[path, *others])
    return load(path, flavor)


def _save(
    values: "LazyArray",
    like: "Result",
    output: Path,
    overwrite: bool,
    image: Path | None,
    *,
    pixel_size: float | None = None,
    focal_length: float | None = None,
    principal_point: tuple[float, float] | None = None,
    calibration: Path | None = None,
) -> None:
    from ..api._measures import save_measure
    from ..io.images._open import read_image

    colours = None if image is None else read_image(image)
    with progress("Writing"):
        save_measure(
            values,
            output,
            like=like,
            image=colours,
            overwrite=overwrite,
            pixel_size=pixel_size,
            focal_length=focal_length,
            principal_point=principal_point,
            calibration=calibration,
        )
    typer.echo(f"Wrote {output}")
