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
        metavar="KEY:COUNTRY:GOOD=VALUE",
        help="Change a policy or parameter, such as export_quota:UKR:wheat=0. * means all, and "
        "commas list several. Rates are fractions, or end in %. May be repeated.",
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


def parse_number(text: str, place: str) -> float:
    """A number as typed: 0.25, 25% or inf."""
    bare = text.strip().removesuffix("%")
    try:
        return float(bare) / (1 if bare == text.strip() else 100)
    except ValueError:
        raise InputError(f"{place}: '{text}' is not a number. Write 0.25, 25% or inf.") from None


def refuse_percent_of_quantities(model: "Model", flag: str, options: Sequence[str] | None) -> None:
    """In options of the form ADDRESS=VALUES, where 50% would be read as half of one unit."""
    for option in options or ():
        address, _, values = option.rpartition("=")
        name = address.split(":")[0].strip().casefold()
        key = model._schema.keys.get(name)
        if key is not None and key.is_quantity and "%" in values:
            raise InputError(
                f"{flag} {option}: {name} is a quantity, not a rate. Give it in the good's units."
            )


def parse_settings(model: "Model", settings: list[str] | None) -> dict[str, float]:
    """The `--set` options as changes for `with_policy`, in the order given."""
    refuse_percent_of_quantities(model, "--set", settings)
    changes: dict[str, float] = {}
    for setting in settings or ():
        address, equals, value = setting.rpartition("=")
        if not equals:
            raise InputError(f"--set {setting}: no value. Write KEY:COUNTRY:GOOD=VALUE.")
        changes.pop(address, None)
        changes[address] = parse_number(value, f"--set {setting}")
    return changes


def apply_settings(economy: "Model", model: str, settings: list[str] | None) -> "Model":
    changes = parse_settings(economy, settings)
    try:
        return economy.with_policy(changes)
    except InputError as error:
        raise InputError(f"{model} with --set: {error}") from None
