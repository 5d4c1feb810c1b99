"""Make autodiff of a maximum or minimum return the gradient of one of its pieces.

JAX differentiates `max` by testing which inputs equal the output. At a tie that averages the
pieces, so `-max(x, -x)` looks flat at 0. Worse, XLA may compute an input twice with different
rounding; then none equals the output and the jitted gradient is wrong far from any tie. A bundle
keeps a wrong gradient for many steps, so each maximum is replaced by a choice of one input.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array


def one_piece(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """`function` with the same values, and with derivatives that never mix pieces."""

    def rewritten(x: Array) -> Array:
        return jaxpr_as_fun(_rewrite(jax.make_jaxpr(function)(x)))(x)[0]

    return rewritten


def _pick_along(position: Callable[..., Array], values: Array, *, axes: tuple[int, ...]) -> Array:
    kept = [size for axis, size in enumerate(values.shape) if axis not in axes]
    rows = jnp.moveaxis(values, axes, range(-len(axes), 0)).reshape(*kept, -1)
    return jnp.take_along_axis(rows, position(rows, axis=-1, keepdims=True), axis=-1)[..., 0]


def _pick_between(beats: Callable[..., Array], first: Array, second: Array) -> Array:
    return jnp.where(beats(first, second) | jnp.isnan(first), first, second)


def _replacement(equation: Any) -> Callable[..., Array] | None:
    name = equation.primitive.name
    if name in ("max", "min"):
        pick = partial(_pick_between, jnp.greater_equal if name == "max" else jnp.less_equal)
    elif name in ("reduce_max", "reduce_min") and equation.invars[0].aval.size:
        position = jnp.argmax if name == "reduce_max" else jnp.argmin
        pick = partial(_pick_along, position, axes=tuple(equation.params["axes"]))
    else:
        return None
    return pick if jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating) else None


def _rewrite(part: Any) -> Any:
    """A jaxpr, or a parameter that may hold some (as in `jit`, `cond` and `scan`), rewritten."""
    if type(part) is tuple:
        return tuple(_rewrite(member) for member in part)
    if getattr(part, "jaxpr", part) is not part:
        return part.replace(jaxpr=_rewrite(part.jaxpr))
    if not hasattr(part, "eqns"):
        return part
    return part.replace(eqns=[_rewrite_equation(equation) for equation in part.eqns])


def _rewrite_equation(equation: Any) -> Any:
    pick = _replacement(equation)
    if pick is None:
        params = {key: _rewrite(value) for key, value in equation.params.items()}
        return equation.replace(params=params)
    # Under `jit` the replacement is a single equation with the same inputs and output.
    (call,) = jax.make_jaxpr(jax.jit(pick))(*(given.aval for given in equation.invars)).eqns
    return equation.replace(primitive=call.primitive, params=call.params)
