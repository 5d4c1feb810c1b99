"""A user's own excess demand function, as a kind of model."""
