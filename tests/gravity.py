"""A trade network of three countries and one good, and its equilibrium solved apart by SciPy."""

import numpy as np
import pandas as pd
from scipy.optimize import root

import jaxeq

NAMES = ["A", "B", "C"]
FLOWS = np.array([[80.0, 12, 8], [12, 50, 6], [8, 6, 30]])  # [importer, exporter]
THETA = 4.0
TARIFF = "import_tariff:A:B:x"
QUOTA = "import_quota:A:B:x"


def long_table(flows):
    pairs = [(n, i) for n in range(3) for i in range(3)]
    rows = [(NAMES[i], NAMES[n], "x", flows[n, i]) for n, i in pairs]
    return pd.DataFrame(rows, columns=["exporter", "importer", "good", "value"])


WORLD = jaxeq.TradeNetwork(long_table(FLOWS), THETA, groups={"South": ["B", "C"], "wares": ["x"]})


def gravity(on_b=0.0, on_c=0.0, by_b=0.0, theta=THETA):
    """The equilibrium with A's tariffs on B and on C, and B's on A."""
    tariffs = np.array([[0, on_b, on_c], [by_b, 0, 0], [0, 0, 0]])
    output = FLOWS.sum(0)

    def at(wages):
        weights = FLOWS / FLOWS.sum(1, keepdims=True) * (wages * (1 + tariffs)) ** -theta
        border_shares = weights / weights.sum(1, keepdims=True) / (1 + tariffs)
        income = wages * output / border_shares.sum(1)
        prices = weights.sum(1) ** (-1 / theta)
        imports = border_shares * income[:, None]
        gain = income / prices / output - 1
        return {"wage": wages, "imports": imports, "gain": gain, "real_wage": wages / prices}

    def gaps(wages):
        sales = at(wages)["imports"].sum(0)
        return [*(sales - wages * output)[:2], (wages - 1) @ output]

    return at(root(gaps, np.ones(3), tol=1e-14).x)
