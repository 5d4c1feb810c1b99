"""The trade network's definition, checked in levels with NumPy. It shares no code with the solver.

Reported prices, incomes and tax equivalents are taken as a claim. Every flow and every account is
rebuilt from them, and quotas are checked as complementarity conditions.
"""

import numpy as np

# Flows below this share of the largest have underflowed, or soon will.
_VANISHED = 1e-140


def violations(data, values, outcomes):
    """The largest relative error in each part of the definition."""
    found = {name: np.asarray(array) for name, array in outcomes.items()}
    values = {name: np.asarray(array) for name, array in values.items()}
    flows0, tariff0, inputs, final, tax0 = map(np.asarray, data)
    floor = _VANISHED * flows0.max()

    def gap(a, b, scale=0.0):
        return np.max(abs(a - b) / (np.maximum(abs(a), abs(b)) + scale + floor))

    def flip(array):
        return array.swapaxes(0, 1)

    theta, tax = values["trade_elasticity"], values["output_tax"]
    price, index, wage = found["price"], found["price_index"], found["wage"]
    spending, income = found["spending"], found["income"]
    tariff, export_tax = values["import_tariff"], flip(values["export_tax"])
    import_quota, export_quota = values["import_quota"], flip(values["export_quota"])
    tier, over = values["tariff_quota"], values["over_quota_tariff"]

    # Flows, from the prices that buyers face.
    is_open = (flows0 > 0) & (import_quota > 0) & (export_quota > 0)
    full_tariff = np.where(is_open, found["tariff_equivalent"], tariff)
    full_tax = np.where(is_open, flip(found["export_tax_equivalent"]), export_tax)
    border = price[None] * values["trade_cost"] / (1 - full_tax)
    buyer = border * (1 + full_tariff) / (1 + tariff0)
    outlay0 = flows0 * (1 + tariff0)
    relative = np.where(is_open, buyer / index[:, None], 1.0)
    shares = is_open * _ratio(outlay0, outlay0.sum(1, keepdims=True)) * relative**-theta
    outlay = shares * spending[:, None]
    value = outlay / (1 + full_tariff)
    volume = value / border
    sales = (value * (1 - full_tax)).sum(0)
    errors = {
        "sourcing": np.max(abs(shares.sum(1) - 1) * (spending > 0)),
        "imports": max(gap(value, found["imports"]), gap(value, flip(found["exports"]))),
        "volumes": max(
            gap(volume, found["import_volume"]), gap(volume, flip(found["export_volume"]))
        ),
        "sales": max(gap(sales, found["sales"]), gap(sales / price, found["output"])),
    }

    # The staircase: a wedge may exceed its tax only as far as a full quota allows.
    has_flow = volume > floor
    room = {
        name: 1 - _ratio(volume, quota, np.inf)
        for name, quota in (("import", import_quota), ("export", export_quota), ("tier", tier))
    }
    above_within = (1 + full_tariff) / (1 + tariff) - 1
    above_over = (1 + full_tariff) / (1 + over) - 1
    above_tax = 1 - (1 - full_tax) / (1 - export_tax)
    faults = [
        -room["import"],
        -room["export"],
        -above_within,
        -above_tax,
        np.minimum(above_tax, room["export"]),
        np.minimum(above_within, np.minimum(room["import"], room["tier"])),
        np.where(np.isfinite(tier), np.minimum(above_over, room["import"]), 0.0),
        np.minimum(-above_over, -room["tier"]),
    ]
    errors["staircase"] = max(np.max(np.where(has_flow, fault, 0.0)) for fault in faults)

    # Production.
    cost, cost0 = sales * (1 - tax), flows0.sum(0) * (1 - tax0)
    added = 1 - inputs.sum(2)
    fixed = added * values["specific_share"]
    labour = added - fixed
    is_active = sales > floor
    rent = np.where(is_active, _ratio(cost, cost0), 1.0)
    unit_cost = wage[:, None] ** labour * rent**fixed * np.prod(index[:, None] ** inputs, axis=2)
    unit_cost *= (1 - tax0) / (1 - tax) / values["productivity"]
    errors["prices"] = np.max(abs(unit_cost / price - 1) * is_active)
    errors["labour"] = gap((labour * cost).sum(1), wage * (labour * cost0).sum(1))
    errors["numeraire"] = gap((added * cost).sum(), (added * cost0).sum())
    errors["spending"] = gap(
        np.einsum("ng,ngk->nk", cost, inputs) + final * income[:, None], spending
    )

    # Money.
    inside = np.minimum(volume, tier)
    duty = border * (tariff * inside + over * (volume - inside))
    rents = (outlay - value - duty).sum((1, 2)) + (value * (full_tax - export_tax)).sum((0, 2))
    parts = {
        "tariff_revenue": duty.sum((1, 2)),
        "export_tax_revenue": (export_tax * value).sum((0, 2)),
        "output_tax_revenue": (tax * sales).sum(1),
        "quota_rent": rents,
    }
    turnover = spending.sum(1)
    errors |= {name: gap(part, found[name], turnover) for name, part in parts.items()}
    errors["factor_income"] = gap(added * cost, found["factor_income"])
    earned = (added * cost).sum(1) + sum(parts.values())
    errors["income"] = gap(earned + values["deficit"], income, turnover)
    errors["real_income"] = gap(income / np.prod(index**final, axis=1), found["real_income"])

    # Against trade itself, which near autarky is a far stricter test than the one of income.
    trade = value.sum(2) * (1 - np.eye(len(value)))
    errors["trade"] = gap(trade.sum(0) + values["deficit"], trade.sum(1), trade.sum(0))
    return errors


def violation(data, values, outcomes):
    return np.max(list(violations(data, values, outcomes).values()))


def _ratio(a, b, otherwise=0.0):
    return np.where(b > 0, a / np.where(b > 0, b, 1.0), otherwise)
