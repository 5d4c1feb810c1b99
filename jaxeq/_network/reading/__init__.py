"""From a user's long tables to a network's arrays."""
