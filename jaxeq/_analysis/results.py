"""Results by name, such as "price:wheat" and "welfare:SEN:q1", or as the user's own function."""

import abc
import dataclasses
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

from jaxeq._economy.economy import Economy
from jaxeq._economy.equations.allocation import Allocation
from jaxeq._economy.equations.outcomes import AMOUNTS, REVENUES
from jaxeq._errors import InputError, find
from jaxeq._model.addresses import pick

if TYPE_CHECKING:
    from jaxeq._analysis.study import Point

Result: TypeAlias = (
    str | Sequence[str] | Mapping[str, float] | Callable[[Economy, Allocation], jax.Array]
)
Arrays: TypeAlias = dict[str, Any]


class Kind(NamedTuple):
    figure: str
    parts: tuple[str, ...]
    adds_up: bool = False  # Leaving out the last part asks for the country's total.


KINDS = {
    "price": Kind("world_prices", ("good",)),
    "domestic_price": Kind("domestic_prices", ("country", "good")),
    "net_imports": Kind("net_imports", ("country", "good")),
    "output": Kind("output", ("country", "good")),
    "consumption": Kind("consumption", ("country", "good")),
    "income": Kind("income", ("country", "class"), True),
    "welfare": Kind("at_world_prices", ("country", "class"), True),
    "welfare_share": Kind("equivalent_share", ("country", "class"), True),
    "terms_of_trade": Kind("terms_of_trade", ("country",)),
    **{name: Kind(name, ("country", "good"), True) for name in REVENUES},
}
_FROM_BASE = ("at_world_prices", "equivalent_share", "national_share", "terms_of_trade")


class Results(abc.ABC):
    """Some numbers that depend on an equilibrium, one for each label."""

    labels: list[str]
    needs_base: bool = False

    @abc.abstractmethod
    def values(self, at: "Point") -> np.ndarray: ...

    @abc.abstractmethod
    def change(self, at: "Point", parameters: Arrays, figures: Arrays) -> np.ndarray:
        """From changes in the model's keys and in the figures to changes in the results."""

    @abc.abstractmethod
    def weights(self, at: "Point") -> tuple[Arrays, Arrays]:
        """The derivative of the results' sum in the keys themselves, and in the figures."""

    def sizes(self, at: "Point") -> np.ndarray:
        """The size of the terms that make up each result, which sets its rounding error."""
        return abs(self.values(at))

    def level(self, at: "Point") -> float:
        """What a change in the results' sum is a share of."""
        return abs(self.values(at).sum())


def results_of(economy: Economy, wanted: Result) -> Results:
    return OwnFunction(economy, wanted) if callable(wanted) else Named(economy, wanted)


class Named(Results):
    """Each result is a weighted sum of figures, so all names share the same compiled programs."""

    def __init__(self, economy: Economy, wanted: Any) -> None:
        names = [wanted] if isinstance(wanted, str) else wanted
        if not isinstance(names, Sequence | Mapping) or not names:
            raise InputError(f"{wanted!r} names no result. Give a name such as 'price:wheat'.")
        weighted = names if isinstance(names, Mapping) else dict.fromkeys(names, 1.0)
        rows: dict[str, int] = {}
        terms: dict[str, list[tuple[int, int, float]]] = {}
        for name, weight in weighted.items():
            if not (isinstance(weight, numbers.Real) and np.isfinite(float(weight))):
                raise InputError(f"{name}: its weight, {weight!r}, is not a number. Give one.")
            for label, figure, entries in expand(economy, name):
                if isinstance(names, Mapping):
                    label = " + ".join(f"{w} * {n}" for n, w in weighted.items())
                elif label in rows:
                    continue
                row = rows.setdefault(label, len(rows))
                terms.setdefault(figure, []).extend((row, i, float(weight)) for i in entries)
        self.labels, self._terms = list(rows), terms
        self._matrices: dict[str, Any] = {}
        self.needs_base = any(figure in _FROM_BASE for figure in terms)

    def _matrix(self, figure: str, size: int) -> Any:
        if figure not in self._matrices:
            rows, entries, weights = zip(*self._terms[figure], strict=True)
            shape = (len(self.labels), size)
            self._matrices[figure] = scipy.sparse.csr_array((weights, (rows, entries)), shape)
        return self._matrices[figure]

    def _of(self, figures: Arrays, sign: Callable[[Any], Any] = lambda x: x) -> np.ndarray:
        flat = {name: np.ravel(figures[name]) for name in self._terms}
        return np.sum([sign(self._matrix(name, x.size)) @ x for name, x in flat.items()], 0)

    def values(self, at: "Point") -> np.ndarray:
        values = self._of(at.figures)
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.labels[int(np.argmin(np.isfinite(values)))]} is not defined: the class has "
                "no income, or its demand function has no utility behind it. Ask for another."
            )
        return values

    def change(self, at: "Point", parameters: Arrays, figures: Arrays) -> np.ndarray:
        return self._of(figures)

    def weights(self, at: "Point") -> tuple[Arrays, Arrays]:
        shaped = {name: at.figures[name] for name in self._terms}
        return {}, {n: self._matrix(n, x.size).sum(0).reshape(x.shape) for n, x in shaped.items()}

    def sizes(self, at: "Point") -> np.ndarray:
        found = at.allocation
        market = (found.consumption + abs(found.output)).sum(1)
        sizes = {"net_imports": market} | dict.fromkeys(REVENUES, market * found.desired_prices)
        # A free good's price is zero only to the rounding of the other prices.
        free = at.position.free | at.position.barely_free
        for name in ("world_prices", "domestic_prices"):
            prices = at.figures[name]
            sizes[name] = np.where(free, prices.max(-1, keepdims=True), prices)
        return self._of(_incomes_for_welfare(at, abs) | sizes, abs)

    def level(self, at: "Point") -> float:
        return abs(self._of(_incomes_for_welfare(at, lambda x: x)).sum())


def _incomes_for_welfare(at: "Point", others: Callable[[Any], Any]) -> Arrays:
    """Welfare is 0 in the base, so its changes are set against income."""
    found = at.allocation
    return {name: others(x) for name, x in at.figures.items()} | {
        "at_world_prices": found.consumption @ found.world_prices,
        "equivalent_share": np.ones(found.income.shape),
        "national_share": np.ones(len(found.income)),
    }


def expand(economy: Economy, name: Any) -> Iterator[tuple[str, str, Sequence[Any]]]:
    """Each single result that `name` covers: its label, its figure and the entries to add."""
    if not isinstance(name, str):
        raise InputError(f"{name!r} is not a result's name. Write it like 'price:wheat'.")
    head, *given = name.split(":")
    head = list(KINDS)[find(head, tuple(KINDS), "result", name)]
    figure, parts, adds_up = KINDS[head]
    if len(given) > len(parts):
        raise InputError(f"{name}: too many parts. Write {head}:{':'.join(parts).upper()}.")
    part = dict.fromkeys(parts, "*") | dict(zip(parts, given, strict=False))
    goods = np.flatnonzero(pick(part.get("good", "*"), economy.goods, "good", name))
    if "country" not in parts:
        yield from ((f"{head}:{economy.goods[g]}", figure, [g]) for g in goods)
        return
    countries = np.flatnonzero(pick(part["country"], economy.countries, "country", name))
    pool = tuple(dict.fromkeys(group for c in countries for group in economy.classes[c]))
    groups = {pool[i] for i in np.flatnonzero(pick(part.get("class", "*"), pool, "class", name))}
    _, depth, width = economy.weights.shape
    for c in countries:
        label, span = f"{head}:{economy.countries[c]}", depth if "class" in parts else width
        if len(parts) == 1 or (head == "welfare_share" and len(given) < 2):
            yield label, figure if len(parts) == 1 else "national_share", [c]
        elif adds_up and len(given) < 2:
            yield label, figure, range(c * span, (c + 1) * span)
        elif "class" in parts:
            listed = enumerate(economy.classes[c])
            yield from ((f"{label}:{n}", figure, [c * depth + h]) for h, n in listed if n in groups)
        else:
            rows = range(c * depth, (c + 1) * depth) if head in ("output", "consumption") else [c]
            for g in goods:
                yield f"{label}:{economy.goods[g]}", figure, [row * width + g for row in rows]


class OwnFunction(Results):
    """`function(economy, allocation)`, compiled on its own: the solver is not in the program."""

    def __init__(self, economy: Economy, function: Callable[..., Any]) -> None:
        def evaluate(parameters: Arrays, amounts: Arrays, allocation: Allocation) -> jax.Array:
            found = function(
                economy._replace(parameters), dataclasses.replace(allocation, **amounts)
            )
            if jnp.size(found) != 1:
                raise InputError(
                    f"{self.labels[0]} returns shape {jnp.shape(found)}. It must return one number."
                )
            return jnp.asarray(found, float).reshape(())

        self.labels = [getattr(function, "__name__", "result")]
        self._value, self._slopes = jax.jit(evaluate), jax.jit(jax.grad(evaluate, (0, 1)))

    def _arguments(self, at: "Point") -> tuple[Arrays, Arrays, Allocation]:
        amounts = {name: getattr(at.allocation, name) for name in AMOUNTS}
        return at.parameters, amounts, at.allocation

    def values(self, at: "Point") -> np.ndarray:
        return np.asarray(self._value(*self._arguments(at)))[None]

    def weights(self, at: "Point") -> tuple[Arrays, Arrays]:
        return jax.device_get(self._slopes(*self._arguments(at)))

    def change(self, at: "Point", parameters: Arrays, figures: Arrays) -> np.ndarray:
        return np.array([_inner(self.weights(at), (parameters, figures))])

    def sizes(self, at: "Point") -> np.ndarray:
        # The function may be a difference, such as a gain, of terms far larger than itself.
        weights, amounts = self.weights(at)[1], self._arguments(at)[1]
        terms = sum(np.nansum(abs(weights[name] * amounts[name])) for name in AMOUNTS)
        return abs(self.values(at)) + terms


def _inner(weights: Sequence[Arrays], changes: Sequence[Arrays]) -> float:
    pairs = zip(weights, changes, strict=True)
    return sum(float(np.vdot(w[name], c[name])) for w, c in pairs for name in w if name in c)
