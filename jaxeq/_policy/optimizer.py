"""Any Optax optimiser, kept within the bounds and among policies that have an equilibrium."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeq._errors import InputError
from jaxeq._policy.objective import Objective, Trial

_PATIENCE = 10  # Steps without a real gain, after which the optimiser has done its part.
_HALVINGS = 20


def run_optimizer(
    land: Objective, start: Trial, optimizer: Any, max_steps: int
) -> tuple[list[Trial], bool]:
    """The policies stepped on, and whether the optimiser settled."""
    import optax

    optimizer = optax.adam(0.1) if optimizer is None else optimizer
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer: expected one such as optax.adam(0.1), not {optimizer!r:.60}.")
    optimizer = optax.with_extra_args_support(optimizer)
    # The first gradient has size 1, so a learning rate means the same in any model.
    scale = _steepness(land, start)
    if scale <= land.flat:
        return [start], True
    trials, best, idle = [start], start.value, 0
    latest = start

    def measure(x: np.ndarray) -> Trial:
        trial = land(x)
        _ = trial.gradient
        return trial

    def visit(x: Any) -> Trial:
        nonlocal latest
        x = np.clip(np.asarray(x), land.low, land.high)
        if not np.array_equal(x, latest.x):
            # A line search calls this with `jit` off and under `grad`. Such settings belong to a
            # thread, so on another the solver runs from the programs already compiled.
            with ThreadPoolExecutor(1) as thread:
                latest = thread.submit(measure, x).result()
        return latest

    @jax.custom_jvp
    def loss(x: jax.Array) -> jax.Array:
        return jnp.asarray((start.value - visit(x).value) / scale)

    @loss.defjvp
    def loss_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        inside = visit(primals[0]).x == np.asarray(primals[0])
        return loss(primals[0]), jnp.asarray(-latest.gradient * inside / scale) @ tangents[0]

    state = optimizer.init(jnp.asarray(start.x))
    for _ in range(max_steps):
        here = trials[-1]
        slope, value = jnp.asarray(-here.gradient / scale), (start.value - here.value) / scale
        # A line search calls `loss` from inside a loop. Run as Python, that loop can hand it
        # plain numbers, so the solver is never compiled into the optimiser.
        with jax.disable_jit():
            extra = {"value": jnp.asarray(value), "grad": slope, "value_fn": loss}
            step, state = optimizer.update(slope, state, jnp.asarray(here.x), **extra)
        there = here
        target = np.clip(here.x + np.nan_to_num(np.asarray(step)), land.low, land.high)
        for halving in range(_HALVINGS):
            trial = visit(here.x + (target - here.x) / 2**halving)
            # From a plateau no gradient leads back, so one is entered only for a gain.
            stranded = trial.value < here.value and abs(trial.gradient).max() <= land.flat
            if trial.regular and not stranded:
                there = trial
                break
        trials.append(there)
        idle = 0 if there.value - best > 1e-4 * (best - start.value) else idle + 1
        best = max(best, there.value)
        if idle >= _PATIENCE or _steepness(land, there) <= 1e-4 * scale:
            return trials, True
    return trials, False


def _steepness(land: Objective, at: Trial) -> float:
    blocked = np.where(at.gradient > 0, at.x >= land.high, at.x <= land.low)
    return float(abs(at.gradient * ~blocked).max())
