"""The pooled model's equations, in pure JAX."""
