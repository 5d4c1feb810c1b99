"""The public interface as text: names, signatures, and the command line's options.

`python tests/interface.py > tests/stored/interface.txt` records additions. No line may be lost.
"""

import dataclasses
import enum
import inspect
import types

import typer

import jaxeq
from jaxeq._cli import app

_SPECIAL = ("__len__", "__getitem__", "__iter__")
# Returned but never built by users, so their constructors are not public.
BUILT_BY_USERS = ("Economy", "Country", "IncomeClass", "TradeNetwork", "Bundle", "Minimax", "Scarf")


def parameters(name, function):
    """One line for each parameter, so that a new one adds a line and changes none."""
    yield f"{name}()"
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(listed):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        yield f"{name}({place}: {parameter.replace(annotation=parameter.empty)})"


def members(name, cls):
    yield name
    if issubclass(cls, enum.Enum):
        yield from (f"{name}.{member.name} = {member.value}" for member in cls)
        return
    if name in BUILT_BY_USERS:
        yield from parameters(name, cls.__init__)
    found = (
        {field.name: None for field in dataclasses.fields(cls)}
        if dataclasses.is_dataclass(cls)
        else {}
    )
    for base in cls.__mro__:
        if base.__module__.startswith("jaxeq"):
            found = dict(vars(base)) | found
    for member, value in found.items():
        if not member.startswith("_"):
            is_method = inspect.isfunction(getattr(value, "method", value))
            yield from (
                parameters(f"{name}.{member}", getattr(cls, member))
                if is_method
                else [f"{name}.{member}"]
            )
        elif member in _SPECIAL:
            yield f"{name}.{member}"


def describe(module, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, types.ModuleType):
            yield from describe(value, f"{name}.")
        elif inspect.isclass(value):
            yield from members(prefix + name, value)
        else:
            yield from parameters(prefix + name, value)


def options():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            for option in parameter.opts:
                yield f"jaxeq {name} {option if option.startswith('-') else option.upper()}"


def lines():
    return sorted({*describe(jaxeq), *options()})


if __name__ == "__main__":
    print("\n".join(lines()))
