"""A digest of plain data and of traced functions that is the same in every process."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeq._tracing import TracedFunction

_BLOCK = 1 << 20  # Numbers hashed at a time, so that a large array is never copied whole.


def fingerprint(value: object) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, TracedFunction):
        jaxpr = value.program.jaxpr
        value = [without_addresses(str(jaxpr)), value.constants, list(_constants(jaxpr))]
    if isinstance(value, list | tuple):
        yield b"list of %d" % len(value)
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, str) or value is None:
        yield ascii(value).encode()
    else:
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.atleast_1d(np.asarray(value))
        yield str(array.shape).encode()
        if array.dtype.kind in "cO":
            yield repr(array.tolist()).encode()
            return
        rows = max(1, _BLOCK // max(1, array[:1].size))
        for start in range(0, len(array), rows):
            yield array[start : start + rows].astype("<f8").tobytes()


def without_addresses(text: str) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def _constants(jaxpr: Any) -> Iterator[Any]:
    """The values that a printed program leaves out."""
    for equation in jaxpr.eqns:
        yield from (atom.val for atom in equation.invars if hasattr(atom, "val"))
        for parameter in jax.tree.leaves(equation.params):
            yield from getattr(parameter, "consts", ())
            inner = parameter if hasattr(parameter, "eqns") else getattr(parameter, "jaxpr", None)
            if inner is not None:
                yield from _constants(inner)
