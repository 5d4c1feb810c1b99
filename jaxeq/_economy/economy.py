"""A world of national models, held as one array for each key."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxeq import _display
from jaxeq._arrays import is_traced, known, on_device, per_good
from jaxeq._economy.checks import validate
from jaxeq._economy.keys import COUNTRY_KEYS, PARAMETERS, TAX_SYSTEMS
from jaxeq._economy.parts import Country, IncomeClass, PerGood, Rule, collect_rules, stack
from jaxeq._errors import InputError, find
from jaxeq._model.addresses import assign


class Economy(eqx.Module):
    """Countries linked through one world market for each good.

    Immutable, and a JAX pytree: `with_policy` returns a changed copy. Countries with fewer
    classes than the largest are padded with classes that own and consume nothing.

    `start` is the default first guess of world prices. `description`, `units` (of each good's
    quantity) and `currency` only label tables and plots.
    """

    goods: tuple[str, ...] = eqx.field(static=True)
    countries: tuple[str, ...] = eqx.field(static=True)
    classes: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    tax_systems: tuple[str, ...] = eqx.field(static=True)
    numeraire: str | None = eqx.field(static=True)
    start: tuple[float, ...] | None = eqx.field(static=True)
    description: str = eqx.field(static=True)
    units: tuple[str, ...] = eqx.field(static=True)
    currency: str = eqx.field(static=True)

    price_wedge: Float[Array, "countries goods"]
    import_tariff: Float[Array, "countries goods"]
    export_tax: Float[Array, "countries goods"]
    tariff_quota: Float[Array, "countries goods"]
    over_quota_tariff: Float[Array, "countries goods"]
    import_quota: Float[Array, "countries goods"]
    export_quota: Float[Array, "countries goods"]
    min_consumption: Float[Array, "countries goods"]
    max_consumption: Float[Array, "countries goods"]
    transmission: Float[Array, "countries goods"]
    reference_prices: Float[Array, "countries goods"]
    exchange_rate: Float[Array, " countries"]
    deficit: Float[Array, "countries goods"]
    harvest: Float[Array, "countries goods"]
    supply_elasticity: Float[Array, "countries goods"]
    supply_prices: Float[Array, "countries goods"]
    endowment: Float[Array, "countries classes goods"]
    weights: Float[Array, "countries classes goods"]
    subsistence: Float[Array, "countries classes goods"]
    elasticity: Float[Array, "countries classes"]
    share: Float[Array, "countries classes"]
    _rules: tuple[Rule, ...]

    def __init__(
        self,
        goods: Sequence[str],
        countries: Mapping[str, Country],
        *,
        numeraire: str | None = None,
        start: PerGood | None = None,
        description: str = "",
        units: Mapping[str, str] | None = None,
        currency: str = "",
    ) -> None:
        self.goods = _names(goods, "goods")
        if len(self.goods) < 2:
            raise InputError("goods: prices are relative, so a model needs at least two goods.")
        self.countries = _members(countries, Country, "countries")
        self.classes = tuple(
            _members(country.classes, IncomeClass, f"countries.{name}.classes")
            for name, country in countries.items()
        )
        self.tax_systems = tuple(
            TAX_SYSTEMS[find(c.tax_system, TAX_SYSTEMS, "system", f"countries.{name}.tax_system")]
            for name, c in countries.items()
        )
        self.numeraire = None
        if numeraire is not None:
            self.numeraire = self.goods[find(numeraire, self.goods, "good", "numeraire")]
        self.start = None
        if start is not None:
            self.start = tuple(first_prices(start, self.goods).tolist())
        self.description, self.currency = description, currency
        unit = {find(good, self.goods, "good", "units"): u for good, u in (units or {}).items()}
        self.units = tuple(unit.get(g, "") for g in range(len(self.goods)))
        for key, array in stack(self.goods, countries).items():
            setattr(self, key, on_device(array))
        self._rules = collect_rules(countries)
        validate(self)

    def with_policy(self, changes: Mapping[Any, Any] | None = None, /, **keys: Any) -> "Economy":
        """A copy with some policies or parameters changed. Works under `jit`, `vmap` and `grad`.

        ```python
        economy.with_policy(import_tariff=array)  # [countries, goods]
        economy.with_policy(import_tariff={"A": {"y": 0.25}})
        economy.with_policy({"export_quota:UKR:wheat": 0, "harvest:*:maize": 0.9})
        ```

        Entries that are not named keep their values, and later changes override earlier ones.
        """
        if changes is not None and not isinstance(changes, Mapping):
            raise InputError("with_policy: give a dictionary such as {'import_tariff:A:y': 0.25}.")
        arrays = {key: known(getattr(self, key)) for key in PARAMETERS}
        listed = [*(changes or {}).items(), *keys.items()]
        changed = sorted({assign(self, arrays, address, value) for address, value in listed})
        economy = self._replace({key: on_device(arrays[key]) for key in changed})
        validate(economy, changed)
        return economy

    def _replace(self, arrays: Mapping[str, Any]) -> "Economy":
        """A copy with whole arrays swapped in, unchecked."""
        copy = object.__new__(type(self))
        for name, value in {**vars(self), **arrays}.items():
            object.__setattr__(copy, name, value)
        return copy

    def _values(self) -> dict[str, Any]:
        """Each key's array, as NumPy's where known, and the model's fixed facts as masks."""
        values = {key: known(getattr(self, key)) for key in PARAMETERS}
        systems = np.array(self.tax_systems)
        values |= {name: systems == name for name in ("proportional", "fixed_shares")}
        for kind in ("demand", "supply"):
            values[f"built_in_{kind}"] = built_in = np.ones(self.share.shape[-2:], bool)
            for rule in self._rules:
                if rule.kind == kind:
                    built_in[tuple(zip(*rule.users, strict=True))] = False
        return values | {"may_respond": np.array(self.numeraire is not None)}

    def _repr_html_(self) -> str | None:
        if is_traced(self):
            return None
        values = self._values()
        if values["share"].ndim != 2:  # A batch, from `vmap`.
            return None
        counts = {k: (values[k] != PARAMETERS[k].default).sum() for k in COUNTRY_KEYS}
        facts = {
            "Countries": _display.listing(self.countries),
            "Classes": _display.listing(list(dict.fromkeys(n for c in self.classes for n in c))),
            "Prices": f"{self.numeraire} is the numeraire" if self.numeraire else "sum to 1",
            "Entries set": ", ".join(f"{k} ({n:,})" for k, n in counts.items() if n) or "none",
        }
        goods = {"world endowment": values["endowment"].sum((0, 1))}
        goods |= {"unit": self.units} if any(self.units) else {}
        return _display.card(
            repr(self),
            _display.text(self.description),
            *(_display.text(f"{name}: {words}") for name, words in facts.items()),
            _display.table("Goods", {"good": self.goods}, goods, len(self.goods)),
        )

    def __repr__(self) -> str:
        classes = sum(map(len, self.classes))
        return f"Economy(goods={len(self.goods)}, countries={len(self.countries)}, {classes=})"


def require_economy(economy: Any, place: str) -> None:
    if not isinstance(economy, Economy):
        raise InputError(
            f"{place}: expected an Economy, not {economy!r:.60}. Use jaxeq.load or `with_policy`."
        )
    if economy.price_wedge.ndim != 2:
        raise InputError(f"{place}: this is a batch of economies. Map over it with `jax.vmap`.")


def first_prices(start: PerGood, goods: Sequence[str]) -> Any:
    """A first guess of prices, checked if it is known."""
    prices = per_good(start, goods, None, "start")
    if not is_traced(prices) and not (
        np.isfinite(prices).all() and 0 <= prices.min() < prices.sum()
    ):
        raise InputError("start: prices must be finite, none negative and not all zero.")
    return prices


def _names(names: Any, place: str) -> tuple[str, ...]:
    if isinstance(names, str) or not hasattr(names, "__iter__"):
        raise InputError(f'{place}: expected a list of names, such as ["wheat", "rice"].')
    seen: dict[str, None] = {}
    for name in names:
        if not isinstance(name, str) or name.strip() in ("", "*"):
            raise InputError(f"{place}: {name!r} cannot be a name. Use text other than '*'.")
        if name in seen:
            raise InputError(f"{place}: '{name}' is listed twice. Rename or remove one.")
        seen[str(name)] = None
    return tuple(seen)


def _members(members: Any, kind: type, place: str) -> tuple[str, ...]:
    if not isinstance(members, Mapping) or not members:
        raise InputError(f"{place}: there are none. Give at least one, by name.")
    for name, member in members.items():
        if not isinstance(member, kind):
            raise InputError(f"{place}.{name}: expected a jaxeq.{kind.__name__}, not {member!r}.")
    return _names(members, place)
