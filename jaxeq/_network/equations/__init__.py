"""The trade network's equations and their solver, in pure JAX."""
