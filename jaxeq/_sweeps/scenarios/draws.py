"""Seeded random and Sobol draws. Draw number i is the same however the sweep is cut up."""

import inspect
import math
import numbers
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxeq._errors import InputError, suggest
from jaxeq._limits import MAX_SCENARIOS, require_at_most
from jaxeq._model.addresses import Address, text_of
from jaxeq._sweeps.scenarios.inputs import Change, KeySpace, Rows

_SOBOL_BITS = 30


@dataclass(frozen=True)
class Draws:
    distributions: Mapping[Address, Any]
    count: int
    seed: int
    sobol: bool
    together: frozenset[str]


def draws(
    distributions: Mapping[Address, Any],
    count: int,
    /,
    *,
    seed: int = 0,
    sobol: bool = False,
    together: bool | Collection[Address] = False,
) -> Draws:
    """Scenarios for `sweep`, drawn at random. The same seed gives the same scenarios.

    ```python
    jaxeq.draws({"import_tariff:A,B": (0, 0.5), "harvest": scipy.stats.norm(1, 0.05)}, 10_000)
    ```

    Args:
        distributions: For each address, `(low, high)` for uniform draws, or a SciPy distribution.
        count: How many scenarios.
        sobol: Use a scrambled Sobol sequence, which covers the ranges more evenly.
        together: The addresses (`True` for all) whose entries share one draw. Otherwise each
            country, class and good that an address matches has its own.
    """
    if not isinstance(distributions, Mapping) or not distributions:
        raise InputError("draws: give a dictionary such as {'import_tariff:A:y': (0, 0.5)}.")
    for place, number, least in (("count", count, 1), ("seed", seed, 0)):
        if not isinstance(number, numbers.Integral) or int(number) < least:
            raise InputError(f"draws: the {place} is {number!r}. Give an integer, {least} or more.")
    require_at_most(int(count), MAX_SCENARIOS, "scenarios", "draws", "Draw fewer.")
    names = [text_of(address) for address in distributions]
    if isinstance(together, bool):
        together = names if together else []
    shared = [together] if isinstance(together, str) else [text_of(name) for name in together]
    drawn = set(names)
    for name in shared:
        if name not in drawn:
            raise InputError(f"draws: together lists '{name}', not drawn. {suggest(name, names)}")
    checked = {address: _checked(d, text_of(address)) for address, d in distributions.items()}
    return Draws(checked, int(count), int(seed), bool(sobol), frozenset(shared))


def _checked(distribution: Any, place: str) -> Any:
    if hasattr(distribution, "ppf") or hasattr(distribution, "icdf"):
        try:
            median = _quantiles(distribution, np.array(0.5))
        except TypeError:
            median = np.array(np.nan)
        if median.ndim or not np.isfinite(median):
            raise InputError(
                f"{place}: the distribution has no single median. Check its parameters: each "
                "is one number, and a scale is positive."
            )
        return distribution
    try:
        low, high = map(float, [] if isinstance(distribution, str) else distribution)
    except (TypeError, ValueError):
        raise InputError(
            f"{place}: cannot draw from {distribution!r:.60}. Give (low, high), or a distribution "
            "such as scipy.stats.norm(1, 0.1)."
        ) from None
    if not (low <= high and math.isfinite(high - low)):
        raise InputError(f"{place}: cannot draw from {low:g} to {high:g}. Give finite low <= high.")
    return low, high


def _quantiles(distribution: Any, uniform: np.ndarray) -> np.ndarray:
    if isinstance(distribution, tuple):
        return distribution[0] + (distribution[1] - distribution[0]) * uniform
    inverse = getattr(distribution, "ppf", None) or distribution.icdf
    return np.asarray(inverse(uniform), float)


class RandomScenarios:
    def __init__(self, space: KeySpace, wanted: Draws) -> None:
        self.count, self._seed = wanted.count, wanted.seed
        self._distributions = list(wanted.distributions.values())
        self.inputs = [space.input(a, text_of(a) in wanted.together) for a in wanted.distributions]
        self._ends = np.cumsum([varied.width for varied in self.inputs])
        self._sobol = _Sobol(int(self._ends[-1]), self.count, self._seed) if wanted.sobol else None

    def take(self, rows: Rows) -> list[Change]:
        if isinstance(rows, slice):
            drawn = self._between(rows.start, rows.stop)
        else:
            distinct, repeats = np.unique(rows, return_inverse=True)
            runs = np.split(distinct, np.flatnonzero(np.diff(distinct) > 1) + 1)
            pieces = [self._between(int(run[0]), int(run[-1]) + 1) for run in runs]
            drawn = [np.concatenate(piece)[repeats] for piece in zip(*pieces, strict=True)]
        return [Change(i, slice(None), v) for i, v in zip(self.inputs, drawn, strict=True)]

    def _between(self, start: int, stop: int) -> list[np.ndarray]:
        if self._sobol is not None:
            uniform = np.split(self._sobol.points(start, stop), self._ends[:-1], axis=1)
        else:
            uniform = [self._random(i, start, stop) for i in range(len(self.inputs))]
        return [_quantiles(d, u) for d, u in zip(self._distributions, uniform, strict=True)]

    def _random(self, i: int, start: int, stop: int) -> np.ndarray:
        # Each address has its own stream, so adding another leaves its draws as they were.
        varied = self.inputs[i]
        stream = zlib.crc32(varied.key.encode() + varied.positions.astype("<i8").tobytes())
        # NumPy promises the same raw bits in every version, but not the same `Generator` output.
        bits = np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=(stream,)))
        bits.advance(start * varied.width)
        raw = np.asarray(bits.random_raw((stop - start, varied.width)))
        return _inside_unit_interval(raw >> np.uint64(12), 52)

    def identity(self) -> object:
        # Rounded, since machines differ in the last bits of special functions.
        probes = np.linspace(0.001, 0.999, 65)
        shapes = [
            d if isinstance(d, tuple) else [f"{q:.10g}" for q in _quantiles(d, probes)]
            for d in self._distributions
        ]
        return self._seed, shapes, self._sobol and (self._sobol.first, self._sobol.directions)


def _inside_unit_interval(integers: np.ndarray, bits: int) -> np.ndarray:
    """Never 0 or 1, whose quantiles may be infinite."""
    return (integers + 0.5) * 2.0**-bits


class _Sobol:
    """SciPy's scrambled sequence, with access to any stretch of it.

    Point i is point i - 1, XOR the direction numbered by i's lowest set bit. SciPy can only
    walk from the start, so one walk reads off the directions: they part points 2^k - 1 and 2^k.
    """

    def __init__(self, dimensions: int, count: int, seed: int) -> None:
        from scipy.stats import qmc

        if dimensions > qmc.Sobol.MAXDIM or count > 2**_SOBOL_BITS:
            raise InputError(
                f"draws: Sobol sequences have at most {qmc.Sobol.MAXDIM:,} entries and 2^30 "
                f"points; this needs {dimensions:,} and {count:,}. Use random draws."
            )
        keyword = "rng" if "rng" in inspect.signature(qmc.Sobol).parameters else "seed"
        seeded: dict[str, Any] = {keyword: np.random.default_rng(seed)}
        sequence = qmc.Sobol(dimensions, bits=_SOBOL_BITS, **seeded)

        def advance() -> np.ndarray:
            return (sequence.random(1)[0] * 2**_SOBOL_BITS).astype(np.uint32)

        self.first = last = advance()
        self.directions = np.zeros(((count - 1).bit_length(), dimensions), np.uint32)
        for k in range(len(self.directions)):
            if k > 1:
                sequence.fast_forward(2**k - 1 - sequence.num_generated)
                last = advance()
            before, last = last, advance()
            self.directions[k] = before ^ last

    def points(self, start: int, stop: int) -> np.ndarray:
        gray = start ^ (start >> 1)
        used = [k for k in range(len(self.directions)) if gray >> k & 1]
        first = self.first ^ np.bitwise_xor.reduce(self.directions[used], axis=0)
        later = np.arange(start + 1, stop)
        steps = np.vstack([first, self.directions[np.bitwise_count((later & -later) - 1)]])
        return _inside_unit_interval(np.bitwise_xor.accumulate(steps, axis=0), _SOBOL_BITS)
