"""The effect of a package of shocks, split among its parts by integrating along a path."""
