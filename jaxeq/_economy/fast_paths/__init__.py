"""Short cuts that use the structure of the pooled model's Jacobian."""
