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
from jaxeq._economy.keys import CLASS, PARAMETERS
from jaxeq._economy.parts import Rule
from jaxeq._errors import InputError
from jaxeq._tracing import trace_function

Stacked: TypeAlias = Float[Array, "#classes #goods #countries *scenarios"]

_AXES = ("class", "good", "country")
_INSTRUMENTS = {
    "rates": ("import_tariff", "export_tax", "tariff_quota"),
    "tariff_quotas": ("tariff_quota",),
    "trade_quotas": ("import_quota", "export_quota"),
    "consumption_bounds": ("min_consumption", "max_consumption"),
}


def over_goods(x: Stacked) -> Stacked:
    return x.sum(1, keepdims=True)


def over_classes(x: Stacked) -> Stacked:
    return x.sum(0, keepdims=True)


def stack_by_good(vector: Any) -> Stacked:
    """From (good, *scenario) to a grid."""
    return vector[None, :, None]


def positions(stacked: Array, axis: int) -> np.ndarray:
    """0, 1, 2... along one axis of a grid."""
    return np.arange(stacked.shape[axis]).reshape(
        [-1 if i == axis else 1 for i in range(stacked.ndim)]
    )


def ratio(top: Any, bottom: Stacked) -> Stacked:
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


class EconomyArrays(eqx.Module):
    """An economy without its names, so that economies of one shape share a compiled program."""

    values: dict[str, Any]
    rules: tuple[Rule, ...]
    traits: Traits = eqx.field(static=True)


def arrays_of_economy(
    economy: Economy, varying: Collection[str] = (), *, lean: bool = False
) -> EconomyArrays:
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
    return EconomyArrays(values, tuple(_traced(rule, economy) for rule in economy._rules), traits)


def _traced(rule: Rule, economy: Economy) -> Rule:
    prices = (len(economy.goods),)
    function, shape = trace_function(
        rule.function, *([prices, ()] if rule.kind == "demand" else [prices])
    )
    if shape != (() if rule.kind == "deficit" else prices):
        wanted = "one number" if rule.kind == "deficit" else f"{prices[0]} numbers, one a good"
        raise InputError(
            f"countries.{economy.countries[rule.users[0][0]]}: the {rule.kind} function returns "
            f"shape {shape}. It must return {wanted}."
        )
    return Rule(function, rule.kind, rule.users)


def _stack(array: Any, axes: tuple[str, ...], block: bool) -> Stacked:
    """From ([scenario,] *axes) to a grid."""
    present = ["scenario"] * (array.ndim - len(axes)) + list(axes)
    order = (*_AXES, "scenario") if block else _AXES
    moved = jnp.transpose(array, [present.index(axis) for axis in order if axis in present])
    return jnp.expand_dims(moved, [i for i, axis in enumerate(order) if axis not in present])


def unstack(stacked: Array, axes: tuple[str, ...]) -> Array:
    """A grid of one scenario, as an array over `axes`."""
    kept = stacked[tuple(slice(None) if axis in axes else 0 for axis in _AXES)]
    present = [axis for axis in _AXES if axis in axes]
    return jnp.transpose(kept, [present.index(axis) for axis in axes])


class Parameters(eqx.Module):
    """The model's keys as grids, with what can be worked out before prices are known."""

    wedge: Stacked  # 1 + price_wedge
    transmission: Stacked
    anchor: Stacked  # The log of the desired price, less transmission * log(world price).
    export_step: Stacked  # Each step of the staircase, as domestic over desired price.
    import_step: Stacked
    over_quota_step: Stacked
    tariff_quota: Stacked
    import_quota: Stacked
    export_quota: Stacked
    min_consumption: Stacked
    max_consumption: Stacked
    deficit: Stacked
    harvest: Stacked
    supply_elasticity: Stacked
    supply_prices: Stacked
    endowment: Stacked  # After the harvest.
    total_endowment: Stacked
    weights: Stacked  # Sum to 1 over goods.
    subsistence: Stacked
    elasticity: Stacked
    share: Stacked  # Sums to 1 over classes.
    proportional: Array
    fixed_shares: Array
    wanted: Array  # Goods that some class may buy beyond its subsistence.
    needed: Array  # Goods that some class surely does.
    insatiable: Array  # Goods that some class would take without limit if they were free.
    idle: Array  # Goods that nobody at home wants and nobody may export: production stops.
    budget_shares: Stacked  # Of the country's one consumer, if `traits.cobb_douglas`.
    rules: tuple[Rule, ...]
    traits: Traits = eqx.field(static=True)

    def rules_for(self, kind: str) -> list[Rule]:
        return [rule for rule in self.rules if rule.kind == kind]

    @property
    def is_numeraire(self) -> np.ndarray:
        return positions(self.wedge, 1) == self.traits.numeraire


def parameters_of(model: EconomyArrays, scenarios: Mapping[str, Any] | None = None) -> Parameters:
    """`scenarios` replaces some keys by arrays with a leading scenario axis."""
    values = model.values | dict(scenarios or {})
    stack = partial(_stack, block=bool(scenarios))
    stacked = {key: stack(values[key], parameter.axes) for key, parameter in PARAMETERS.items()}
    proportional = stack(values["proportional"], ("country",))
    fixed_shares = stack(values["fixed_shares"], ("country",))
    built_in = stack(values["built_in_demand"], CLASS)
    transmission, weights = stacked["transmission"], stacked["weights"]
    weights = ratio(weights, over_goods(weights))
    share = ratio(stacked["share"], over_classes(stacked["share"]))
    endowment = stacked["endowment"] * stacked["harvest"]
    total = over_classes(endowment)
    # A class earns from what it owns or by its share; under fixed shares the transfer may be nil.
    targets, owns = ~(proportional | fixed_shares), over_goods(endowment) > 0
    earns = jnp.where(targets, share > 0, owns)
    may_earn = earns | fixed_shares & (share > 0) | ~stack(values["built_in_supply"], CLASS)
    wanted = (~built_in | (weights > 0) & may_earn).any(0, keepdims=True)
    first_class = positions(share, 0) == 0
    unchanged = (
        "transmission tariff_quota import_quota export_quota min_consumption max_consumption "
        "deficit harvest supply_elasticity supply_prices subsistence elasticity"
    )
    return Parameters(
        wedge=1 + stacked["price_wedge"],
        anchor=transmission * jnp.log(stacked["exchange_rate"])
        + (1 - transmission) * jnp.log(stacked["reference_prices"]),
        export_step=1 - stacked["export_tax"],
        import_step=1 + stacked["import_tariff"],
        over_quota_step=1 + stacked["over_quota_tariff"],
        endowment=endowment,
        total_endowment=total,
        weights=weights,
        share=share,
        proportional=proportional,
        fixed_shares=fixed_shares,
        wanted=wanted,
        needed=((weights > 0) & earns).any(0, keepdims=True),
        insatiable=(built_in & (weights > 0) & may_earn & (stacked["elasticity"] > 0)).any(
            0, keepdims=True
        ),
        idle=~wanted
        & (over_classes(stacked["subsistence"]) == 0)
        & (stacked["export_quota"] == 0)
        & (stacked["supply_elasticity"] > 0)
        & (total > 0),
        budget_shares=over_classes(weights * jnp.where(proportional, first_class, share)),
        rules=model.rules,
        traits=model.traits,
        **{key: stacked[key] for key in unchanged.split()},
    )
