"""Arguments that several commands share."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from jaxeq._cli.cache import use_compilation_cache
from jaxeq._economy.keys import QUANTITIES
from jaxeq._errors import InputError

if TYPE_CHECKING:
    from jaxeq._economy.economy import Economy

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


def open_model(model: str) -> "Economy":
    """Load a model, with compiled programs kept for the next run."""
    from jaxeq._economy.files.model_file import load

    use_compilation_cache()
    return load(model)


def parse_number(text: str, place: str) -> float:
    """A number as typed: 0.25, 25% or inf."""
    bare = text.strip().removesuffix("%")
    key = re.search(rf"\b({'|'.join(QUANTITIES)})\b[^=]*=", place.casefold())
    if key and bare != text.strip():
        raise InputError(
            f"{place}: {key[1]} is a quantity, not a rate. Give it in the good's units."
        )
    try:
        return float(bare) / (1 if bare == text.strip() else 100)
    except ValueError:
        raise InputError(f"{place}: '{text}' is not a number. Write 0.25, 25% or inf.") from None


def parse_settings(settings: list[str] | None) -> dict[str, float]:
    """The `--set` options as changes for `with_policy`, in the order given."""
    changes: dict[str, float] = {}
    for setting in settings or ():
        address, equals, value = setting.rpartition("=")
        if not equals:
            raise InputError(f"--set {setting}: no value. Write KEY:COUNTRY:GOOD=VALUE.")
        changes.pop(address, None)
        changes[address] = parse_number(value, f"--set {setting}")
    return changes


def apply_settings(economy: "Economy", model: str, settings: list[str] | None) -> "Economy":
    changes = parse_settings(settings)
    try:
        return economy.with_policy(changes)
    except InputError as error:
        raise InputError(f"{model} with --set: {error}") from None
