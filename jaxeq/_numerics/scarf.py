"""A simplicial method for a zero of a continuous map, without derivatives.

Scarf's path of adjacent simplices, in Merrill's form that can restart anywhere. Space is cut
into simplices between two layers. A vertex of the lower layer is labelled with its offset from
the centre, and one of the upper layer with the map's value. Exactly one lower face has labels
that average to zero; pivoting leads from it, through faces that do too, to an upper one, whose
average point is a zero of the interpolated map. That is the centre of the next, finer grid.

Following Saigal, the last face's slopes rescale the labels of the next grid, so that near a
smooth zero a grid costs one evaluation for each vertex and convergence is superlinear.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxeq._numerics.loop import Evaluation, Step, choose

_FINEST = 1e-15
_PATIENCE = 4  # Times the square of the dimension: pivots allowed with rescaled labels.


class _Path(NamedTuple):
    """A simplex of Freudenthal's triangulation, and the face through which it was entered."""

    vertices: Float[Array, "n+2 n+1"]  # Whole numbers, in cyclic order. Last comes the layer.
    # Maps (1, label) to the weights that give it on the face. Column 0 is for the label zero.
    inverse: Float[Array, "n+2 n+1"]
    entering: Int[Array, ""]  # The vertex off the face.
    pivots: Int[Array, ""]

    @property
    def layer(self) -> Array:
        """The entering vertex's: 2 when the face is in the upper layer, so the path has ended."""
        return self.vertices[self.entering, -1]


class ScarfState(NamedTuple):
    trial: Float[Array, " n"]
    finished: Bool[Array, ""]
    step: Int[Array, ""]
    centre: Float[Array, " n"]
    mesh: Float[Array, ""]
    rescaling: Float[Array, "n n"]  # Turns the map's value into an offset from its zero.
    rescaled: Bool[Array, ""]  # Otherwise `rescaling` is minus the identity.
    between_grids: Bool[Array, ""]  # The trial is the next centre rather than a vertex.
    path: _Path


class ScarfSolver(eqx.Module):
    """Finds a zero of `Observation.value`, which must point inward far from the start.

    That is, `value @ (point - start) < 0` there, as for excess demand. `mesh` is the first grid's.
    """

    mesh: float = 1.0

    def init(self, start: Float[Array, " n"]) -> ScarfState:
        no = jnp.zeros((), bool)
        return ScarfState(
            trial=start,
            finished=no,
            step=jnp.full((), int(Step.START), int),
            centre=start,
            mesh=jnp.asarray(2 * self.mesh, float),  # Every grid starts by halving it.
            rescaling=-jnp.eye(start.size),
            rescaled=no,
            between_grids=~no,
            path=_first_path(start.size),
        )

    def update(self, state: ScarfState, seen: Evaluation) -> ScarfState:
        size = state.centre.size
        if size == 0:
            return state._replace(finished=jnp.ones((), bool))
        offset = state.rescaling @ seen.value
        defined = jnp.isfinite(offset).all()
        # An undefined vertex is labelled as in the lower layer, which turns the path back.
        label = jnp.where(defined, offset, state.trial - state.centre) / state.mesh
        state = choose(state.between_grids, _refine(state, offset, defined), _advance(state, label))
        path = state.path
        ended = path.layer == 2
        points = path.vertices[:, :-1] - _anchor(size)[None]
        point = jnp.where(ended, path.inverse[:, 0] @ points, points[path.entering])
        slopes = points.T @ path.inverse[:, 1:] @ state.rescaling
        return state._replace(
            trial=state.centre + state.mesh * point,
            rescaling=jnp.where(ended, slopes, state.rescaling),
            rescaled=state.rescaled | ended,
            between_grids=ended,
        )


def _anchor(size: int) -> np.ndarray:
    """Where the centre lies in the first simplex.

    It is off the barycentre by irrational amounts, so that a symmetric map causes no ties.
    """
    weights = 1 + 0.1 * np.sin(np.arange(1, size + 2) ** 2)
    return np.cumsum(weights[::-1])[::-1][1:] / weights.sum()


def _first_path(size: int) -> _Path:
    vertices = np.tri(size + 2, size + 1, -1)
    # The weights of a point of the first face are the differences of (1, its coordinates, 0).
    differences = np.eye(size + 2, size + 1) - np.eye(size + 2, size + 1, 1)
    differences[:, 0] = differences @ np.concatenate([[1], _anchor(size)])
    zero = jnp.zeros((), int)
    return _Path(jnp.asarray(vertices), jnp.asarray(differences), zero + size + 1, zero)


def _refine(state: ScarfState, offset: Array, defined: Array) -> ScarfState:
    """Start a finer grid at the trial point, just coarse enough for one simplex to hold a zero."""
    enough = offset.size * jnp.abs(offset).max()
    mesh = jnp.where(defined & state.rescaled, jnp.minimum(enough, state.mesh / 2), state.mesh / 2)
    return state._replace(
        finished=(mesh < _FINEST) | (~defined & (state.step == int(Step.START))),
        step=jnp.full_like(state.step, int(Step.RESTART)),
        centre=jnp.where(defined, state.trial, state.centre),
        mesh=mesh,
        path=_first_path(offset.size),
    )


def _advance(state: ScarfState, label: Array) -> ScarfState:
    """Pivot until a vertex needs the map or the path ends. The lower layer costs no evaluation."""
    size = label.size
    patience = _PATIENCE * (size + 2) ** 2
    limit = state.path.pivots + patience

    def pivot(carry: tuple[_Path, Array]) -> tuple[_Path, Array]:
        path, _ = carry
        lower = path.vertices[path.entering, :-1] - _anchor(size)
        path = _pivot(path, jnp.where(path.layer == 1, label, lower))
        return path, (path.layer == 0) & (path.pivots < limit)

    path, _ = jax.lax.while_loop(lambda carry: carry[1], pivot, (state.path, ~state.between_grids))
    # Rescaled labels need not point inward, so their path may never end. Plain labels do.
    astray = state.rescaled & (path.pivots > patience)
    broken = (path.layer < 1) | ~jnp.isfinite(path.inverse).all()
    mesh = jnp.where(state.rescaled, state.mesh, state.mesh / 2)
    again = state._replace(
        finished=mesh < _FINEST,
        step=jnp.full_like(state.step, int(Step.RESTART)),
        mesh=mesh,
        rescaling=-jnp.eye(size),
        rescaled=jnp.zeros((), bool),
        path=_first_path(size),
    )
    onward = state._replace(step=jnp.full_like(state.step, int(Step.PIVOT)), path=path)
    return choose(astray | broken, again, onward)


def _pivot(path: _Path, label: Array) -> _Path:
    """Bring the entering vertex into the face, and reflect the one that it pushes out."""
    vertices, inverse, entering, pivots = path
    column = inverse[:, 0] + inverse[:, 1:] @ label
    usable = column > 1e-12 * jnp.abs(column).max()
    leaving = jnp.argmin(jnp.where(usable, inverse[:, 0] / column, jnp.inf))
    row = inverse[leaving] / column[leaving]
    inverse = (inverse - jnp.outer(column, row)).at[entering].set(row).at[leaving].set(0.0)
    reflected = vertices[leaving - 1] + vertices[(leaving + 1) % len(vertices)] - vertices[leaving]
    return _Path(vertices.at[leaving].set(reflected), inverse, leaving, pivots + 1)
