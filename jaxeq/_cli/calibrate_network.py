"""`jaxeq calibrate-network`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxeq
from jaxeq._errors import InputError


def _table(help: str) -> Any:
    return typer.Option(help=help, metavar="TABLE", show_default=False)


def calibrate_network(
    table: Annotated[
        Path,
        typer.Argument(
            help="An input-output table in OECD ICIO's or WIOD's layout; or flows alone, as "
            "exporter, importer, good and value."
        ),
    ],
    trade_elasticity: Annotated[
        str,
        typer.Option(help="One number, or good and trade_elasticity.", metavar="NUMBER|TABLE"),
    ],
    out: Annotated[
        Path,
        typer.Option(
            help="The model file to write. The report goes beside it.", metavar="MODEL.toml"
        ),
    ],
    tariffs: Annotated[
        Path | None, _table("Importer and import_tariff, optionally by exporter and good.")
    ] = None,
    country_groups: Annotated[Path | None, _table("Country and group; * is all others.")] = None,
    good_groups: Annotated[Path | None, _table("Good and group; * is all others.")] = None,
    currency: Annotated[str, typer.Option(help="The table's unit, such as 'million USD'.")] = "",
    description: Annotated[str, typer.Option(help="A line to describe the model.")] = "",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the model.")] = False,
) -> None:
    """Build a trade network whose data are an equilibrium, and report every adjustment.

    Tables may be CSV, TSV, xlsx (book.xlsx#sheet picks a sheet) or Parquet.
    """
    if out.suffix.lower() != ".toml":
        raise InputError(f"--out {out}: a model file's name ends in .toml. Rename it.")
    report = jaxeq.NetworkCalibration._report_path(out)
    for target in (out, report):
        if target.exists() and not overwrite:
            raise InputError(f"{target}: already exists. Choose another --out, or add --overwrite.")
    try:
        elasticity = float(trade_elasticity)
    except ValueError:
        elasticity = Path(trade_elasticity)
    calibration = jaxeq.calibrate_network(
        table,
        elasticity,
        tariffs=tariffs,
        country_groups=country_groups,
        good_groups=good_groups,
        currency=currency,
        description=description,
    )
    calibration.save(out)
    typer.echo(f"{calibration}\nWrote the model to {out} and each adjustment to {report}")
