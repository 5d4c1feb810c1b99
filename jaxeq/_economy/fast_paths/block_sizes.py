"""How many scenarios the first pass takes at a time."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxeq._economy.equations.arrays import EconomyArrays

_BLOCK_NUMBERS = 6000  # In one array of a block, so that a whole step stays in the CPU's cache.
_CHUNK_NUMBERS = 200_000  # In the inputs of one call.
_ACCELERATOR_FACTOR = 64
_NARROWEST, _WIDEST = 8, 8192
_MANY_COUNTRIES = 32  # Enough to fill the CPU's vectors by themselves.
_MOST_BLOCKS = 32


def block_sizes(model: EconomyArrays, keys: Sequence[str]) -> tuple[int, int]:
    """Scenarios in a block, which are solved in step, and in a chunk, which is one call."""
    countries, classes, goods = model.values["endowment"].shape
    if model.traits.cobb_douglas:
        classes = 1
    fitting = _BLOCK_NUMBERS // (countries * classes * goods)
    if jax.default_backend() != "cpu":
        fitting *= _ACCELERATOR_FACTOR
    width = int(np.clip(2 ** int(np.log2(fitting + 1)), _NARROWEST, _WIDEST))
    if countries >= _MANY_COUNTRIES and fitting < _NARROWEST:
        width = 1
    inputs = sum(model.values[key].size for key in keys)
    blocks = int(np.clip(_CHUNK_NUMBERS // (inputs * width), 1, _MOST_BLOCKS))
    return width, width * blocks
