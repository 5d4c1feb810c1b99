"""NaN derivatives for a result that has none, where autodiff would give a silent zero."""

from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

T = TypeVar("T")


def nan_derivative_unless(tree: T, healthy: Bool[Array, ""]) -> T:
    """`tree` unchanged, but unless `healthy`, every derivative through it is NaN."""
    scaled: Any = _scale_tangents(tree, factor=jnp.where(healthy, 1.0, jnp.nan))
    return scaled


@eqx.filter_custom_jvp
def _scale_tangents(tree: Any, *, factor: Array) -> Any:
    del factor
    return tree


@_scale_tangents.def_jvp
def _scale_tangents_jvp(primals: Any, tangents: Any, *, factor: Array) -> Any:
    scaled = jax.tree.map(lambda tangent: tangent * factor, tangents[0])
    return _scale_tangents(primals[0], factor=factor), scaled
