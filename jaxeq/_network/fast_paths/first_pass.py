"""The cheap pass of a sweep."""

from collections.abc import Iterable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxeq._model.equations import Arrays, FirstPass, FirstPassResult, StoppingRule
from jaxeq._network.equations.equations import NetworkEquations


class _Plain(FirstPass):
    equations: NetworkEquations
    start: Array
    tolerance: Array

    @eqx.filter_jit
    def __call__(self, scenarios: Arrays, count: Array, left_over: Array) -> FirstPassResult:
        def one(item: tuple[Array, Arrays]) -> FirstPassResult:
            stopping = StoppingRule(self.tolerance, "relative", 20, False)
            found = self.equations.with_values(item[1]).search(
                self.start, stopping, item[0] < count
            )
            return FirstPassResult(
                found.unknowns, found.code == 0, found.residual, found.evaluations
            )

        return jax.lax.map(one, (jnp.arange(self.chunk_size), scenarios))


def first_pass(
    equations: NetworkEquations, keys: Iterable[str], base_unknowns: Array, tolerance: ArrayLike
) -> FirstPass:
    return _Plain(1, 16, equations, base_unknowns, jnp.asarray(tolerance))
