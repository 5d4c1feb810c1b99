"""A small model's conditions, in a form that the paper's methods for world prices can take.

Those methods rely on each imbalance pointing to its own unknown, as excess demand does to its
price. Other conditions need not. So they are multiplied by the inverse of their Jacobian at the
start, and each then estimates how far its unknown lies above the solution.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._errors import InputError
from jaxeq._model.equations import Equations, SearchResult, StoppingRule
from jaxeq._numerics.complementarity import natural_residual
from jaxeq._numerics.loop import Evaluation, Solver, choose, iterate
from jaxeq._solve.methods import evaluation_of, result_of
from jaxeq._status import Code

# The methods keep dense matrices, and take more evaluations than there are unknowns.
MOST_UNKNOWNS = 100


class SmallSystem(NamedTuple):
    equations: Equations
    start: Array
    stopping: StoppingRule
    valid: Bool[Array, ""]

    @staticmethod
    def of(
        equations: Equations, start: Array, stopping: StoppingRule, valid: Array, method: str
    ) -> "SmallSystem":
        if start.size > MOST_UNKNOWNS:
            raise InputError(
                f"method: this model has {start.size:,} unknowns, and {method} takes at most "
                f"{MOST_UNKNOWNS} that are not world prices. Use the default method."
            )
        return SmallSystem(equations, start, stopping, valid)

    def _residuals(self, point: Float[Array, " n"]) -> Float[Array, " n"]:
        unknowns = point.reshape(self.start.shape)
        conditions = self.equations.conditions(unknowns)
        return natural_residual(unknowns, conditions, *self.equations.bounds()).ravel()

    def search(
        self, solver: Solver, value_of: Callable[[Array], Array], *, derivative: bool = True
    ) -> SearchResult:
        """The solver is shown `value_of` each unknown's estimated distance above the solution."""
        first = self.start.ravel()
        inverse = jnp.linalg.inv(jax.jacfwd(self._residuals)(first))
        inverse = jnp.where(jnp.isfinite(inverse).all(), inverse, jnp.eye(first.size))
        proof = self.equations.impossibility()
        wanted = self.valid & ~proof.is_found

        def measure(point: Array) -> tuple[Array, tuple[Array, Array]]:
            residuals = self._residuals(point)
            value = value_of(inverse @ residuals)
            return value, (value, residuals)

        def evaluate(point: Array) -> Evaluation:
            if derivative:
                slope, (value, residuals) = jax.jacfwd(measure, has_aux=True)(point)
            else:
                slope, (value, residuals) = None, measure(point)[1]
            unknowns, gaps = (x.reshape(self.start.shape) for x in (point, abs(residuals)))
            return evaluation_of(unknowns, gaps, value, slope, self.stopping, wanted)

        record = (lambda point, _: point) if self.stopping.history else None
        run = iterate(solver, evaluate, first, self.stopping.max_evaluations, record=record)
        found = result_of(run)
        return found._replace(
            code=jnp.where(proof.is_found, Code.INFEASIBLE.value, found.code),
            fault=choose(proof.is_found, proof, found.fault),
        )
