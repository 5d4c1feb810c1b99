"""The pooled model's results as labelled tables."""
