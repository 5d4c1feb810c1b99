"""`jaxeq solve`: one scenario."""

import sys

import typer

from jaxeq._cli.options import (
    JsonOption,
    MethodOption,
    ModelArgument,
    SetOption,
    ToleranceOption,
    apply_settings,
    open_model,
)
from jaxeq._cli.printing import print_json, print_table


def solve(
    model: ModelArgument,
    settings: SetOption = None,
    method: MethodOption = "hybrid",
    tolerance: ToleranceOption = 1e-10,
    as_json: JsonOption = False,
) -> None:
    """Find world prices, trade and domestic prices."""
    import jaxeq

    economy = apply_settings(open_model(model), model, settings)
    solution = jaxeq.solve(economy, method=method, tolerance=tolerance)
    report = jaxeq.report(economy, solution)
    if as_json:
        print_json(report.to_dict())
    if not solution.converged:
        print(f"{solution.status}: {solution.message}", file=sys.stderr)
        raise typer.Exit(1)
    if not as_json:
        print_table("World markets", report.markets)
