"""The `tariff-war` example in closed form, for as long as tariffs leave some trade.

A owns (0.9, 0.4) and taxes its imports of y at `t`. B owns (0.1, 0.6) and taxes x at `s`. With
equal Cobb-Douglas weights and revenue returned, A spends 1 / (2 + t) of its world income on y,
and B spends (1 + s) / (2 + s).
"""

import numpy as np

T, S = "import_tariff:A:y", "import_tariff:B:x"


def prices(t, s=0.0):
    a, b = 1 / (2 + np.asarray(t)), (1 + np.asarray(s)) / (2 + np.asarray(s))
    relative = (0.9 * a + 0.1 * b) / (1 - 0.4 * a - 0.6 * b)
    return np.stack([1 / (1 + relative), relative / (1 + relative)], -1)


def consumption_of_a(t, s=0.0):
    p, t = prices(t, s), np.asarray(t)
    income = p @ np.array([0.9, 0.4])
    return np.stack([income * (1 + t) / (2 + t), income / (2 + t)], -1) / p


def welfare_of_a(t, s=0.0):
    """Equivalent variation. At free-trade prices, (0.5, 0.5), a utility of sqrt(xy) costs that."""
    return np.sqrt(consumption_of_a(t, s).prod(-1)) - 0.65
