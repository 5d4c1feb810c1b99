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

from jaxeq._numerics.loop import Evaluation, StepKind, choose

_FINEST_MESH = 1e-15
_PATIENCE = 4  # Times the square of the dimension: pivots allowed with rescaled labels.
_PIVOT_TOLERANCE = 1e-12  # Of the largest entry in the pivot's column.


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


class _PivotLoop(NamedTuple):
    path: _Path
    unfinished: Bool[Array, ""]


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
    """Finds a zero of `Evaluation.value`, which must point inward far from the start.

    That is, `value @ (point - start) < 0` there, as for excess demand. `mesh` is the first grid's.
    """

    mesh: float = 1.0

    def init(self, start: Float[Array, " n"]) -> ScarfState:
        false = jnp.zeros((), bool)
        return ScarfState(
            trial=start,
            finished=false,
            step=jnp.full((), int(StepKind.START), int),
            centre=start,
            mesh=jnp.asarray(2 * self.mesh, float),  # Every grid starts by halving it.
            rescaling=-jnp.eye(start.size),
            rescaled=false,
            between_grids=~false,
            path=_first_path(start.size),
        )

    def update(self, state: ScarfState, evaluation: Evaluation) -> ScarfState:
        size = state.centre.size
        if size == 0:
            return state._replace(finished=jnp.ones((), bool))
        offset = state.rescaling @ evaluation.value
        defined = jnp.isfinite(offset).all()
        # An undefined vertex is labelled as in the lower layer, which turns the path back.
        label = jnp.where(defined, offset, state.trial - state.centre) / state.mesh
        refined = _refine_grid(state, offset, defined)
        state = choose(state.between_grids, refined, _follow_path(state, label))
        path = state.path
        ended = path.layer == 2
        points = path.vertices[:, :-1] - _centre_position(size)[None]
        point = jnp.where(ended, path.inverse[:, 0] @ points, points[path.entering])
        slopes = points.T @ path.inverse[:, 1:] @ state.rescaling
        return state._replace(
            trial=state.centre + state.mesh * point,
            rescaling=jnp.where(ended, slopes, state.rescaling),
            rescaled=state.rescaled | ended,
            between_grids=ended,
        )


def _centre_position(size: int) -> np.ndarray:
    """Where the centre lies in the first simplex.

    It is off the barycentre by irrational amounts, so that a symmetric map causes no ties.
    """
    weights = 1 + 0.1 * np.sin(np.arange(1, size + 2) ** 2)
    return np.cumsum(weights[::-1])[::-1][1:] / weights.sum()


def _first_path(size: int) -> _Path:
    vertices = np.tri(size + 2, size + 1, -1)
    # The weights of a point of the first face are the differences of (1, its coordinates, 0).
    differences = np.eye(size + 2, size + 1) - np.eye(size + 2, size + 1, 1)
    differences[:, 0] = differences @ np.concatenate([[1], _centre_position(size)])
    zero = jnp.zeros((), int)
    return _Path(jnp.asarray(vertices), jnp.asarray(differences), zero + size + 1, zero)


def _refine_grid(state: ScarfState, offset: Array, defined: Array) -> ScarfState:
    """Start a finer grid at the trial point, just coarse enough for one simplex to hold a zero."""
    sufficient = offset.size * jnp.abs(offset).max()
    halved = state.mesh / 2
    mesh = jnp.where(defined & state.rescaled, jnp.minimum(sufficient, halved), halved)
    undefined_start = ~defined & (state.step == int(StepKind.START))
    return state._replace(
        finished=(mesh < _FINEST_MESH) | undefined_start,
        step=jnp.full_like(state.step, int(StepKind.RESTART)),
        centre=jnp.where(defined, state.trial, state.centre),
        mesh=mesh,
        path=_first_path(offset.size),
    )


def _follow_path(state: ScarfState, label: Array) -> ScarfState:
    """Pivot until a vertex needs the map or the path ends. The lower layer costs no evaluation."""
    size = label.size
    patience = _PATIENCE * (size + 2) ** 2
    limit = state.path.pivots + patience

    def pivot(loop: _PivotLoop) -> _PivotLoop:
        path = loop.path
        lower_label = path.vertices[path.entering, :-1] - _centre_position(size)
        path = _pivot(path, jnp.where(path.layer == 1, label, lower_label))
        return _PivotLoop(path, (path.layer == 0) & (path.pivots < limit))

    start = _PivotLoop(state.path, ~state.between_grids)
    path = jax.lax.while_loop(lambda loop: loop.unfinished, pivot, start).path
    # Rescaled labels need not point inward, so their path may never end. Plain labels do.
    too_long = state.rescaled & (path.pivots > patience)
    broken = (path.layer < 1) | ~jnp.isfinite(path.inverse).all()
    mesh = jnp.where(state.rescaled, state.mesh, state.mesh / 2)
    restarted = state._replace(
        finished=mesh < _FINEST_MESH,
        step=jnp.full_like(state.step, int(StepKind.RESTART)),
        mesh=mesh,
        rescaling=-jnp.eye(size),
        rescaled=jnp.zeros((), bool),
        path=_first_path(size),
    )
    continued = state._replace(step=jnp.full_like(state.step, int(StepKind.PIVOT)), path=path)
    return choose(too_long | broken, restarted, continued)


def _pivot(path: _Path, label: Array) -> _Path:
    """Bring the entering vertex into the face, and reflect the one that it pushes out."""
    vertices, inverse, entering, pivots = path
    column = inverse[:, 0] + inverse[:, 1:] @ label
    usable = column > _PIVOT_TOLERANCE * jnp.abs(column).max()
    leaving = jnp.argmin(jnp.where(usable, inverse[:, 0] / column, jnp.inf))
    row = inverse[leaving] / column[leaving]
    inverse = inverse - jnp.outer(column, row)
    inverse = inverse.at[entering].set(row).at[leaving].set(0.0)
    reflected = vertices[leaving - 1] + vertices[(leaving + 1) % len(vertices)] - vertices[leaving]
    return _Path(vertices.at[leaving].set(reflected), inverse, leaving, pivots + 1)
