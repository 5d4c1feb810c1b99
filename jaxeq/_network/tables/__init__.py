"""A network's results as labelled tables."""
