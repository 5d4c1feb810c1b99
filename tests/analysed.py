"""The two economies that the tests of the analyses share, so that little is compiled."""

import jaxeq
from jaxeq import Country, IncomeClass

# A owns (0.9, 0.4) and B (0.1, 0.6); both spend half their income on each good. In free trade the
# prices are equal, and A trades 0.25 of x for 0.25 of y.
PAIR = jaxeq.load("tariff-war")

# Income classes (one padded), CES demand with subsistence, responsive supply and a numeraire.
FARMS = jaxeq.Economy(
    ["wheat", "rice", "other"],
    {
        "North": Country(
            classes={
                "all": IncomeClass(
                    endowment=[8, 1, 10], weights=[1, 1, 4], subsistence=[1, 0.3, 0], elasticity=0.7
                )
            },
            supply_elasticity={"wheat": 0.3},
            exchange_rate=3.0,
        ),
        "South": Country(
            classes={
                "poor": IncomeClass(
                    endowment=[0.3, 2, 1], weights=[2, 2, 2], subsistence=0.2, elasticity=0.5
                ),
                "rich": IncomeClass(endowment=[0.5, 4, 7], weights=[1, 1, 4], elasticity=1.4),
            },
            supply_elasticity={"rice": 0.2},
            transmission={"wheat": 0.8},
        ),
    },
    numeraire="other",
    currency="USD",
    units={"wheat": "t", "rice": "t", "other": "USD"},
)
# South cannot meet its subsistence in wheat.
FAMINE = {"import_quota:South:wheat": 0, "harvest:South:wheat": 0.1}


def allocation(economy):
    solution = jaxeq.solve(economy, tolerance=1e-13)
    assert solution.converged
    return jaxeq.allocate(economy, solution.prices)


def pair_with_tariff(tariff):
    """The price of y in x, and A's imports of y, when A alone has a tariff on y.

    B offers 0.3 - 0.05 / p of y, and A wants (0.9 / p - 0.4 (1 + t)) / (2 + t).
    """
    price = (0.9 + 0.05 * (2 + tariff)) / (0.3 * (2 + tariff) + 0.4 * (1 + tariff))
    return price, 0.3 - 0.05 / price
