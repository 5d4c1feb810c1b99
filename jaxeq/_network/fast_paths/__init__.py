"""Short cuts for many scenarios of one trade network."""
