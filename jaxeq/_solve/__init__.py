"""World prices: `solve`, its methods, its result and its derivative."""
