"""Many small iterations at once, for NumPy and JAX alike.

Each is called a line, and stops on its own, whatever its neighbours do.
"""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np

from fbm_jax.arrays import EitherArray, Ints, namespace

LineFunction: TypeAlias = Callable[[Ints, EitherArray], EitherArray]
"""Takes the indices of some lines and a point, or points, for each."""

State = TypeVar("State", bound=tuple[EitherArray, ...])
_Step: TypeAlias = Callable[[Ints, EitherArray, State], tuple[State, EitherArray]]


def iterate(step: _Step[State], state: State, most: int) -> State:
    """Repeat a step until every line has stopped, or `most` times, and return each line's last state.

    The state is a named tuple of arrays whose first axis runs over the lines. `step(lines, iteration, state)`
    returns the next state of some lines, and which of them go on. NumPy drops the lines that have stopped.
    JAX cannot, so it ignores what further steps make of them.
    """
    if namespace(state[0]) is not np:
        return _traced(step, state, most)
    lines = np.arange(len(state[0]))
    last = type(state)(*(np.empty_like(field) for field in state))
    for iteration in range(most):
        state, going = step(lines, iteration, state)
        if iteration < most - 1 and going.all() and len(lines):
            continue
        for whole, part in zip(last, state, strict=True):
            whole[lines] = part
        if not going.any():
            break
        lines = lines[going]
        state = type(state)(*(field[going] for field in state))
    return last


def _traced(step: _Step[State], state: State, most: int) -> State:
    import jax
    import jax.numpy as jnp

    lines = np.arange(len(state[0]))

    def advance(carry: tuple[jax.Array, jax.Array, State]) -> tuple[jax.Array, jax.Array, State]:
        iteration, active, old = carry
        new, going = step(lines, iteration, old)
        fields = (
            jnp.where(active, after.T, before.T).T.astype(before.dtype)
            for after, before in zip(new, old, strict=True)
        )
        return iteration + 1, active & going, type(old)(*fields)

    start = jnp.zeros((), int), jnp.ones_like(state[0], bool, shape=len(lines)), state
    return jax.lax.while_loop(lambda carry: carry[1].any() & (carry[0] < most), advance, start)[2]
