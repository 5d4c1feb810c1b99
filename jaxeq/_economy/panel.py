"""The model laid out for computing: all countries at once, and perhaps a block of scenarios.

Every array has the axes (class, good, country), of length 1 where it does not vary. Equations
then read as they do for one consumer, sums over goods are additions of whole vectors, and the
program is the same size for any number of countries. A block of scenarios adds a last axis, which
is where XLA vectorises best; `vmap` would put it first.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeq._economy.economy import Economy
from jaxeq._economy.parameters import CLASS, PARAMETERS
from jaxeq._economy.parts import Rule
from jaxeq._errors import InputError
from jaxeq._hoist import hoist

Grid: TypeAlias = Float[Array, "#classes #goods #countries *scenarios"]

_AXES = ("class", "good", "country")
_INSTRUMENTS = {
    "rates": ("import_tariff", "export_tax", "tariff_quota"),
    "tariff_quotas": ("tariff_quota",),
    "trade_quotas": ("import_quota", "export_quota"),
    "consumption_bounds": ("min_consumption", "max_consumption"),
}


def over_goods(x: Grid) -> Grid:
    return x.sum(1, keepdims=True)


def over_classes(x: Grid) -> Grid:
    return x.sum(0, keepdims=True)


def per_good_grid(vector: Any) -> Grid:
    """From (good, *scenario) to a grid."""
    return vector[None, :, None]


def positions(grid: Array, axis: int) -> np.ndarray:
    """0, 1, 2... along one axis of a grid."""
    return np.arange(grid.shape[axis]).reshape([-1 if i == axis else 1 for i in range(grid.ndim)])


def ratio(top: Any, bottom: Grid) -> Grid:
    """`top / bottom`, and `top` where `bottom` is 0, with a finite derivative."""
    return top / jnp.where(bottom == 0, 1.0, bottom)


@dataclass(frozen=True)
class Traits:
    """What the model uses, known at trace time. A traced array is assumed to be in use."""

    numeraire: int | None
    unit_elasticity: bool
    subsistence: bool
    supply: bool
    unchecked: tuple[str, ...]  # Keys whose values were not known, and so not validated.
    cobb_douglas: bool  # Each country acts as one Cobb-Douglas consumer.
    rates: bool = True
    tariff_quotas: bool = True
    trade_quotas: bool = True
    consumption_bounds: bool = True


class Model(eqx.Module):
    """An economy without its names, so that economies of one shape share a compiled program."""

    values: dict[str, Any]
    rules: tuple[Rule, ...]
    traits: Traits = eqx.field(static=True)


def model_of(economy: Economy, varying: Collection[str] = (), *, lean: bool = False) -> Model:
    """Prepare an economy, some of whose keys will vary, for compiled code.

    `lean` leaves out border instruments that are absent. That is faster, but adding one later
    means a new compilation.
    """
    values = economy._values()
    unchecked = tuple(key for key in PARAMETERS if not isinstance(values[key], np.ndarray))

    def used(*keys: str) -> bool:
        return any(
            key in varying
            or key in unchecked
            or bool((values[key] != PARAMETERS[key].default).any())
            for key in keys
        )

    numeraire = None if economy.numeraire is None else economy.goods.index(economy.numeraire)
    supply = numeraire is not None and used("supply_elasticity")
    one_consumer = all(
        system == "income_targets" or len(names) == 1
        for system, names in zip(economy.tax_systems, economy.classes, strict=True)
    )
    built_in = all(rule.kind not in ("demand", "supply") for rule in economy._rules)
    traits = Traits(
        numeraire,
        unit_elasticity=not used("elasticity"),
        subsistence=used("subsistence"),
        supply=supply,
        unchecked=unchecked,
        cobb_douglas=one_consumer
        and built_in
        and not (supply or used("elasticity", "subsistence")),
        **{name: not lean or used(*keys) for name, keys in _INSTRUMENTS.items()},
    )
    values |= {key: getattr(economy, key) for key in PARAMETERS}
    return Model(values, tuple(_traced(rule, economy) for rule in economy._rules), traits)


def _traced(rule: Rule, economy: Economy) -> Rule:
    prices = (len(economy.goods),)
    function, shape = hoist(rule.function, *([prices, ()] if rule.kind == "demand" else [prices]))
    if shape != (() if rule.kind == "deficit" else prices):
        wanted = "one number" if rule.kind == "deficit" else f"{prices[0]} numbers, one a good"
        raise InputError(
            f"countries.{economy.countries[rule.users[0][0]]}: the {rule.kind} function returns "
            f"shape {shape}. It must return {wanted}."
        )
    return Rule(function, rule.kind, rule.users)


def _to_grid(array: Any, axes: tuple[str, ...], block: bool) -> Grid:
    """From ([scenario,] *axes) to a grid."""
    present = ["scenario"] * (array.ndim - len(axes)) + list(axes)
    order = (*_AXES, "scenario") if block else _AXES
    moved = jnp.transpose(array, [present.index(axis) for axis in order if axis in present])
    return jnp.expand_dims(moved, [i for i, axis in enumerate(order) if axis not in present])


def from_grid(grid: Array, axes: tuple[str, ...]) -> Array:
    """A grid of one scenario, as an array over `axes`."""
    kept = grid[tuple(slice(None) if axis in axes else 0 for axis in _AXES)]
    present = [axis for axis in _AXES if axis in axes]
    return jnp.transpose(kept, [present.index(axis) for axis in axes])


class Panel(eqx.Module):
    """The model's keys as grids, with what can be worked out before prices are known."""

    wedge: Grid  # 1 + price_wedge
    transmission: Grid
    anchor: Grid  # The log of the desired price, less transmission * log(world price).
    export_step: Grid  # Each step of the staircase, as domestic over desired price.
    import_step: Grid
    over_quota_step: Grid
    tariff_quota: Grid
    import_quota: Grid
    export_quota: Grid
    min_consumption: Grid
    max_consumption: Grid
    deficit: Grid
    harvest: Grid
    supply_elasticity: Grid
    supply_prices: Grid
    endowment: Grid  # After the harvest.
    total_endowment: Grid
    weights: Grid  # Sum to 1 over goods.
    subsistence: Grid
    elasticity: Grid
    share: Grid  # Sums to 1 over classes.
    proportional: Array
    fixed_shares: Array
    wanted: Array  # Goods that some class may buy beyond its subsistence.
    needed: Array  # Goods that some class surely does.
    craved: Array  # Goods that some class would take without limit if they were free.
    idle: Array  # Goods that nobody at home wants and nobody may export: production stops.
    budget_shares: Grid  # Of the country's one consumer, if `traits.cobb_douglas`.
    rules: tuple[Rule, ...]
    traits: Traits = eqx.field(static=True)

    def rules_for(self, kind: str) -> list[Rule]:
        return [rule for rule in self.rules if rule.kind == kind]

    @property
    def is_numeraire(self) -> np.ndarray:
        return positions(self.wedge, 1) == self.traits.numeraire


def panel_of(model: Model, scenarios: Mapping[str, Any] | None = None) -> Panel:
    """`scenarios` replaces some keys by arrays with a leading scenario axis."""
    values = model.values | dict(scenarios or {})
    to_grid = partial(_to_grid, block=bool(scenarios))
    grid = {key: to_grid(values[key], parameter.axes) for key, parameter in PARAMETERS.items()}
    proportional = to_grid(values["proportional"], ("country",))
    fixed_shares = to_grid(values["fixed_shares"], ("country",))
    built_in = to_grid(values["built_in_demand"], CLASS)
    transmission, weights = grid["transmission"], grid["weights"]
    weights = ratio(weights, over_goods(weights))
    share = ratio(grid["share"], over_classes(grid["share"]))
    endowment = grid["endowment"] * grid["harvest"]
    total = over_classes(endowment)
    # A class earns from what it owns or by its share; under fixed shares the transfer may be nil.
    targets, owns = ~(proportional | fixed_shares), over_goods(endowment) > 0
    earns = jnp.where(targets, share > 0, owns)
    may_earn = earns | fixed_shares & (share > 0) | ~to_grid(values["built_in_supply"], CLASS)
    wanted = (~built_in | (weights > 0) & may_earn).any(0, keepdims=True)
    first_class = positions(share, 0) == 0
    unchanged = (
        "transmission tariff_quota import_quota export_quota min_consumption max_consumption "
        "deficit harvest supply_elasticity supply_prices subsistence elasticity"
    )
    return Panel(
        wedge=1 + grid["price_wedge"],
        anchor=transmission * jnp.log(grid["exchange_rate"])
        + (1 - transmission) * jnp.log(grid["reference_prices"]),
        export_step=1 - grid["export_tax"],
        import_step=1 + grid["import_tariff"],
        over_quota_step=1 + grid["over_quota_tariff"],
        endowment=endowment,
        total_endowment=total,
        weights=weights,
        share=share,
        proportional=proportional,
        fixed_shares=fixed_shares,
        wanted=wanted,
        needed=((weights > 0) & earns).any(0, keepdims=True),
        craved=(built_in & (weights > 0) & may_earn & (grid["elasticity"] > 0)).any(
            0, keepdims=True
        ),
        idle=~wanted
        & (over_classes(grid["subsistence"]) == 0)
        & (grid["export_quota"] == 0)
        & (grid["supply_elasticity"] > 0)
        & (total > 0),
        budget_shares=over_classes(weights * jnp.where(proportional, first_class, share)),
        rules=model.rules,
        traits=model.traits,
        **{key: grid[key] for key in unchanged.split()},
    )
