"""Arguments that several commands share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from jaxeq._cli.cache import use_compilation_cache
from jaxeq._errors import InputError

if TYPE_CHECKING:
    from jaxeq._model.model import Model

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model file, or a name from `jaxeq examples`.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="ADDRESS=VALUE",
        help="Change a policy or parameter, such as export_quota:UKR:wheat=0 or "
        "import_tariff:USA:China+=10%. * means all, and commas list several. +=, -= and *= change "
        "the value that is there. Rates are fractions, or end in %. May be repeated.",
    ),
]
MethodOption = Annotated[str, typer.Option(help="hybrid, bundle, minimax or scarf.")]
ToleranceOption = Annotated[float, typer.Option(help="Largest excess demand, relative to supply.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


def open_model(model: str) -> "Model":
    """Load a model, with compiled programs kept for the next run."""
    from jaxeq._files.model_file import load

    use_compilation_cache()
    return load(model)


def refuse_percent_of_quantities(
    model: "Model", flag: str, options: Sequence[str] | None, are_steps: bool = False
) -> None:
    """In options of the form ADDRESS=VALUES. A step may have a sign, as after +=."""
    from jaxeq._model.changes import refuse_percent_of_quantity

    for option in options or ():
        address, _, values = option.rpartition("=")
        address += "+=" if are_steps and address else ""
        refuse_percent_of_quantity(model._schema, address, values, f"{flag} {option}")


def parse_settings(model: "Model", settings: list[str] | None) -> list[tuple[str, float]]:
    """The `--set` options as addresses and values, in the order given."""
    from jaxeq._model.changes import read_setting

    return [read_setting(model._schema, line, f"--set {line}") for line in settings or ()]


def apply_settings(economy: "Model", model: str, settings: list[str] | None) -> "Model":
    changes = parse_settings(economy, settings)
    try:
        return economy._with_changes(changes)
    except InputError as error:
        raise InputError(f"{model} with --set: {error}") from None
