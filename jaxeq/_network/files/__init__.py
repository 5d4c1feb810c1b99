"""A network's model file, and the tables beside it."""
