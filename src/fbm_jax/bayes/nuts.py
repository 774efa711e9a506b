"""NumPyro's NUTS kernel, compiled once for all data and run in short stretches.

`numpyro.infer.MCMC` compiles again for each new object and reports progress by host callbacks.
Here the data are arguments of a cached function, and control returns to Python between
stretches, where the progress bar moves and Ctrl-C is heard.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo, potential_energy

from fbm_jax.bayes.numpyro_model import target_model
from fbm_jax.bayes.priors import Outline
from fbm_jax.bayes.target import Target
from fbm_jax.runtime.progress import progress

STRETCH = 50
MAX_TREE_DEPTH = 10

_Arguments: TypeAlias = tuple[Target, dict[str, Outline]]
_Input = TypeVar("_Input")
_Output = TypeVar("_Output")


class Run(NamedTuple):
    """Each site's draws and the sampler's statistics, by the names that ArviZ shows."""

    samples: dict[str, np.ndarray]
    statistics: dict[str, np.ndarray]


_Sampler: TypeAlias = tuple[
    Callable[[jax.Array, _Arguments], HMCState], Callable[[HMCState, _Arguments], tuple[HMCState, Run]]
]


@lru_cache(maxsize=8)
def _sampler(drift: bool, warmup: int, target_accept: float, devices: tuple[jax.Device, ...]) -> _Sampler:
    """Return the compiled functions that start all chains, and that take them one stretch further."""
    model = partial(target_model, drift=drift)

    def begin(key: jax.Array, arguments: _Arguments) -> tuple[HMCState, Callable[..., HMCState]]:
        initialise, step = hmc(
            potential_fn_gen=lambda *given: partial(potential_energy, model, given, {}), algo="NUTS"
        )
        start_key, key = jax.random.split(key)
        sites = handlers.trace(handlers.seed(model, start_key)).get_trace(*arguments)
        start = {name: site["value"] for name, site in sites.items() if name.endswith("_z")}
        # A huge energy makes the first move certain, and saves compiling a gradient just for the start.
        info = ParamInfo(start, np.float64(1e30), jax.tree.map(jax.numpy.zeros_like, start))
        options = {"target_accept_prob": target_accept, "max_tree_depth": MAX_TREE_DEPTH, "step_size": 0.3}
        state = initialise(info, warmup, trajectory_length=None, model_args=arguments, rng_key=key, **options)
        return state, step

    def advance(state: HMCState, arguments: _Arguments) -> tuple[HMCState, Run]:
        step = begin(jax.random.key(0), arguments)[1]  # initialising is what configures the kernel

        def one(state: HMCState, _: None) -> tuple[HMCState, Run]:
            step_size = state.adapt_state.step_size
            state = step(state, arguments)
            sites = handlers.trace(handlers.substitute(model, state.z)).get_trace(*arguments)
            values = {name: site["value"] for name, site in sites.items() if site["type"] == "deterministic"}
            statistics = {
                "diverging": state.diverging,
                "energy": state.energy,
                "lp": -state.potential_energy,
                "n_steps": state.num_steps,
                "acceptance_rate": state.accept_prob,
                "step_size": step_size,
            }
            return state, Run(values, statistics)

        return jax.lax.scan(one, state, length=STRETCH)

    def strongly_typed(key: jax.Array, arguments: _Arguments) -> HMCState:
        """Return the first state with the types of all later ones, so that `advance` compiles once."""
        state = begin(key, arguments)[0]
        return jax.tree.map(
            lambda leaf: jax.lax.convert_element_type(leaf, jax.numpy.asarray(leaf).dtype), state
        )

    return _over_chains(strongly_typed, devices), _over_chains(advance, devices)


def _over_chains(
    function: Callable[[_Input, _Arguments], _Output], devices: tuple[jax.Device, ...]
) -> Callable[[_Input, _Arguments], _Output]:
    """Compile a function of one chain for many, which the devices share."""

    def in_turn(chains: _Input, arguments: _Arguments) -> _Output:
        return jax.lax.map(lambda chain: function(chain, arguments), chains)

    # On a CPU, chains in lockstep compile slowly and wait for each other's longest tree.
    vectorised = in_turn if devices[0].platform == "cpu" else jax.vmap(function, in_axes=(0, None))
    if len(devices) == 1:
        return jax.jit(vectorised)
    mesh = jax.sharding.Mesh(np.array(devices), ("chains",))
    split = jax.P("chains")
    return jax.jit(
        jax.shard_map(vectorised, mesh=mesh, in_specs=(split, jax.P()), out_specs=split, check_vma=False)
    )


def run(
    target: Target,
    priors: Mapping[str, Outline],
    drift: bool,
    *,
    draws: int,
    warmup: int,
    chains: int,
    devices: tuple[jax.Device, ...],
    seed: int,
    target_accept: float,
) -> Run:
    """Sample the target on devices that share the chains evenly. All arrays begin with (chain, draw)."""
    begin, advance = _sampler(drift, warmup, target_accept, devices)
    stretches = math.ceil((warmup + draws) / STRETCH)
    pieces = []
    with progress("Sampling", stretches) as report, jax.enable_x64(), jax.default_device(devices[0]):
        on_host = jax.device_get((target, dict(priors)))  # a prior's arrays may be on any device
        arguments = jax.device_put(on_host)
        state = begin(jax.random.split(jax.random.PRNGKey(seed), chains), arguments)
        for _ in range(stretches):
            state, piece = advance(state, arguments)
            pieces.append(jax.device_get(piece))
            report()
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, warmup : warmup + draws], *pieces)
