"""Following the path of f(x) = exp(-s) (x - anchor) from small s, where x is near the anchor.

For almost every anchor the path leads to a root (Chow, Mallet-Paret and Yorke, 1978). No goal is
minimised along it, so no local minimum can trap it. It is followed by arc length, and oriented by
the sign of a determinant, which stays right where it folds back or crosses a kink.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeq._solvers.newton import capped


class Path(NamedTuple):
    anchor: Float[Array, " n"]
    s: Float[Array, ""]
    stride: Float[Array, ""]


def begin(anchor: Float[Array, " n"]) -> Path:
    return Path(anchor, jnp.array(-2.0), jnp.array(0.3))


def equations(path: Path, x: Array, value: Array) -> tuple[Array, Float[Array, "n 2"]]:
    """`mu` and the targets for `regularised_solve`: the path's residual and its slope in s."""
    mu = jnp.exp(-path.s)
    pull = mu * (x - path.anchor)
    return mu, jnp.stack([value - pull, pull], 1)


def advance(path: Path, solved: Float[Array, "n 2"], sign: Array) -> tuple[Path, Array]:
    """One step back onto the path and along it, and the change in x."""
    tangent = jnp.append(solved[:, 1], 1.0)
    tangent = sign * tangent / jnp.linalg.norm(tangent)
    correction = jnp.append(solved[:, 0], 0.0)
    correction = correction - tangent * (tangent @ correction)
    off = jnp.linalg.norm(correction)
    stride = jnp.clip(path.stride * jnp.where(off < 0.15 * path.stride, 1.7, 0.6), 0.01, 1.5)
    step = (
        capped(correction, 2 * path.stride) + jnp.where(off < 2 * path.stride, stride, 0) * tangent
    )
    return Path(path.anchor, path.s + step[-1], stride), step[:-1]
