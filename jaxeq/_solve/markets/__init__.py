"""Models whose unknowns are prices that obey Walras' law, and the methods made for them."""
