import jax
from hypothesis import settings

import jaxeq  # noqa: F401  Turns on float64 before any test module makes an array.

jax.config.update("jax_numpy_rank_promotion", "raise")
# Test time is nearly all compilation, and the programs are small.
jax.config.update("jax_disable_most_optimizations", True)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
