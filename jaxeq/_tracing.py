"""A user's function as a pytree whose leaves are the arrays it closes over.

That makes closed-over values differentiable through a `custom_jvp`. It also keeps `jit` from
reusing a stale program after a notebook changes a global variable that the function reads.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.core

from jaxeq._errors import InputError


class _Program:
    """A traced function, equal to another trace of the same code with the same literals."""

    def __init__(self, function: Callable[..., Any], jaxpr: Any) -> None:
        self.jaxpr = jaxpr
        # Constants of inner `jit` calls are not printed, so they are compared by identity.
        self.key = (getattr(function, "__code__", None), str(jaxpr), tuple(_inner_constants(jaxpr)))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Program) and self.key == other.key


def _inner_constants(jaxpr: Any) -> Any:
    for equation in jaxpr.eqns:
        for atom in equation.invars:
            if hasattr(atom, "val") and atom.aval.shape:
                yield id(atom.val)
        for parameter in jax.tree.leaves(equation.params):
            yield from map(id, getattr(parameter, "consts", ()))
            inner = parameter if hasattr(parameter, "eqns") else getattr(parameter, "jaxpr", None)
            if inner is not None:
                yield from _inner_constants(inner)
            elif "callback" in equation.primitive.name:
                yield parameter


class TracedFunction(eqx.Module):
    constants: list[Any]
    program: _Program = eqx.field(static=True)

    def __call__(self, *arguments: jax.Array) -> jax.Array:
        return jax.core.eval_jaxpr(self.program.jaxpr, self.constants, *arguments)[0]


def trace_function(
    function: Callable[..., Any],
    *shapes: tuple[int, ...],
    args: tuple[Any, ...] = (),
    name: str = "",
) -> tuple[TracedFunction, tuple[int, ...]]:
    """Trace `function(*arrays, *args)` on float arrays of `shapes`, and give its shape."""
    # As arrays, Python floats in `args` can change without a new compilation.
    args = jax.tree.map(lambda x: jax.device_put(x) if isinstance(x, float) else x, args)

    def call(*arrays: jax.Array) -> jax.Array:
        return jax.numpy.asarray(function(*arrays, *args), dtype=float)

    try:
        traced = jax.make_jaxpr(call)(*(jax.ShapeDtypeStruct(shape, float) for shape in shapes))
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        name = name or getattr(function, "__name__", "The function")
        raise InputError(
            f"{name}: JAX cannot trace it. Use jax.numpy "
            "in place of numpy and math, and jax.numpy.where in place of `if`."
        ) from error
    constants = [jax.numpy.asarray(constant) for constant in traced.consts]
    return TracedFunction(constants, _Program(function, traced.jaxpr)), traced.out_avals[0].shape
