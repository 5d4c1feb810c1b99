"""Other ways to solve a batch of scenarios. Each gives a function from scenarios to log prices.

All start from the base equilibrium and use log prices and log(demand / supply), which suit them
best. SciPy and Optimistix get jaxeq's own compiled excess demand, with absent instruments left out.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import jaxeq

TOLERANCE = 1e-10


def residual(logs, markets):
    """The mean of the log prices pins their level."""
    balance = markets.balance(markets.normalise(jnp.exp(logs)))
    return jnp.log1p(balance.excess / balance.scale) + logs.mean()


compiled_residual = jax.jit(residual)
compiled_jacobian = jax.jit(jax.jacfwd(residual))


def centred_logs(prices):
    return np.log(prices) - np.log(prices).mean(-1, keepdims=True)


def changer(economy, keys):
    """A function from one scenario's arrays to its markets."""
    return jax.device_put(economy._equations(keys, lean=True)).with_values


def rows(scenarios):
    for values in zip(*scenarios.values(), strict=True):
        yield dict(zip(scenarios, values, strict=True))


def scipy_loop(economy, keys, base, jacobian=False):
    markets_of = changer(economy, keys)
    prepare = jax.jit(lambda arrays: markets_of(arrays).prepared())
    slope = compiled_jacobian if jacobian else None

    def one(arrays):
        markets = (prepare(arrays),)
        return scipy.optimize.root(compiled_residual, base, markets, jac=slope, tol=TOLERANCE).x

    return lambda scenarios: np.array([one(arrays) for arrays in rows(scenarios)])


def optimistix_vmap(economy, keys, base, batch=32):
    import optimistix

    markets_of, solver = changer(economy, keys), optimistix.Newton(TOLERANCE, TOLERANCE)

    def one(arrays):
        markets = markets_of(arrays).prepared()
        return optimistix.root_find(
            residual, solver, base, markets, max_steps=20, throw=False
        ).value

    batched = jax.jit(lambda scenarios: jax.lax.map(one, scenarios, batch_size=batch))
    return lambda scenarios: np.asarray(batched(scenarios))


def ipopt_loop(economy, keys, base):
    """For Cobb-Douglas countries with income targets, with national incomes as unknowns too."""
    import casadi as ca

    fixed = {key: np.asarray(value) for key, value in economy._values().items()}
    countries, goods = fixed["price_wedge"].shape
    given = {key: ca.SX.sym(key, countries, goods) for key in keys}
    logs, incomes = ca.SX.sym("logs", goods), ca.SX.sym("incomes", countries)
    prices = ca.exp(logs) / ca.sum1(ca.exp(logs))
    weights = fixed["weights"] / fixed["weights"].sum(-1, keepdims=True)
    shares, output = (weights * fixed["share"][..., None]).sum(1), fixed["endowment"].sum(1)

    demand, balances = 0, []
    for c in range(countries):
        row = {
            key: given[key][c, :].T if key in keys else ca.DM(fixed[key][c]) for key in _IPOPT_KEYS
        }
        power = row["transmission"]
        desired = (1 + row["price_wedge"]) * prices**power * row["reference_prices"] ** (1 - power)
        wanted = ca.DM(shares[c]) * ca.exp(incomes[c]) / desired
        if "import_tariff" in keys:
            wanted = ca.fmin(ca.fmax(output[c], wanted / (1 + row["import_tariff"])), wanted)
        most = ca.fmin(row["max_consumption"], ca.DM(output[c]) + row["import_quota"])
        bought = ca.fmin(ca.fmax(wanted, row["min_consumption"]), most)
        demand = demand + bought
        balances.append(ca.log(ca.dot(prices, bought) / ca.dot(prices, output[c])))
    markets = ca.log(demand / output.sum(0)) + ca.sum1(logs) / goods

    problem = {
        "x": ca.vertcat(logs, incomes),
        "p": ca.vertcat(*(ca.vec(given[key]) for key in keys)),
        "f": 0,
        "g": ca.vertcat(markets, *balances),
    }
    quiet = {"print_level": 0, "sb": "yes", "tol": TOLERANCE, "constr_viol_tol": TOLERANCE}
    options = {
        "ipopt": quiet | {"max_iter": 100},
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
    }
    solver = ca.nlpsol("equilibrium", "ipopt", problem, options)
    income = np.asarray(jaxeq.allocate(economy, np.exp(base)).income).sum(1)
    start = np.concatenate([base, np.log(income)])

    def one(arrays):
        values = np.concatenate([np.minimum(arrays[key], 1e12).ravel("F") for key in keys])
        return solver(x0=start, p=values, lbg=0, ubg=0)["x"].full().ravel()[:goods]

    return lambda scenarios: np.array([one(arrays) for arrays in rows(scenarios)])


_IPOPT_KEYS = [
    "transmission",
    "reference_prices",
    "price_wedge",
    "import_tariff",
    "import_quota",
    "min_consumption",
    "max_consumption",
]
