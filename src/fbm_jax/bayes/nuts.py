"""NumPyro's NUTS kernel, compiled once for all data and run in short stretches.

`numpyro.infer.MCMC` compiles again for each new object and reports progress by host callbacks.
Here the data are arguments of a cached function, and control returns to Python between
stretches, where the progress bar moves and Ctrl-C is heard.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo, potential_energy

from fbm_jax.bayes.numpyro_model import target_model
from fbm_jax.bayes.priors import Outline
from fbm_jax.bayes.target import Target

STRETCH = 50
MAX_TREE_DEPTH = 10


def stretches(warmup: int, draws: int) -> int:
    """Return how many times `run` reports progress."""
    return -(-(warmup + draws) // STRETCH)


def chain_devices(chains: int) -> tuple[Any, ...]:
    """Return the most local devices that share the chains evenly."""
    devices = jax.local_devices()
    return tuple(devices[: max(count for count in range(1, len(devices) + 1) if chains % count == 0)])


@lru_cache(maxsize=8)
def _sampler(drift: bool, warmup: int, target_accept: float, devices: tuple[Any, ...]) -> tuple[Any, Any]:
    model = partial(target_model, drift=drift)

    def begin(key: jax.Array, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        initialise, step = hmc(
            potential_fn_gen=lambda *given: partial(potential_energy, model, given, {}), algo="NUTS"
        )
        start_key, key = jax.random.split(key)
        sites = handlers.trace(handlers.seed(model, start_key)).get_trace(*arguments)
        start = {name: site["value"] for name, site in sites.items() if name.endswith("_z")}
        # A huge energy makes the first move certain, and saves compiling a gradient just for the start.
        info = ParamInfo(start, np.float64(1e30), jax.tree.map(jax.numpy.zeros_like, start))
        options = {"target_accept_prob": target_accept, "max_tree_depth": MAX_TREE_DEPTH, "step_size": 0.3}
        return initialise(
            info, warmup, trajectory_length=None, model_args=arguments, rng_key=key, **options
        ), step

    def advance(state: Any, arguments: tuple[Any, ...]) -> tuple[Any, Any]:
        step = begin(jax.random.key(0), arguments)[1]  # initialising is what configures the kernel

        def one(state: Any, _: None) -> tuple[Any, Any]:
            step_size, state = state.adapt_state.step_size, step(state, arguments)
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
            return state, (values, statistics)

        return jax.lax.scan(one, state, length=STRETCH)

    def over_chains(function: Callable[..., Any]) -> Any:
        def in_turn(states: Any, arguments: tuple[Any, ...]) -> Any:
            return jax.lax.map(lambda state: function(state, arguments), states)

        # On a CPU, chains in lockstep compile slowly and wait for each other's longest tree.
        vectorised = in_turn if devices[0].platform == "cpu" else jax.vmap(function, in_axes=(0, None))
        if len(devices) == 1:
            return jax.jit(vectorised)
        mesh, chains = jax.sharding.Mesh(np.array(devices), ("chains",)), jax.P("chains")
        return jax.jit(
            jax.shard_map(
                vectorised, mesh=mesh, in_specs=(chains, jax.P()), out_specs=chains, check_vma=False
            )
        )

    def strongly_typed(key: jax.Array, arguments: tuple[Any, ...]) -> Any:
        """Return the first state with the types of all later ones, so that `advance` compiles once."""
        state = begin(key, arguments)[0]
        return jax.tree.map(
            lambda leaf: jax.lax.convert_element_type(leaf, jax.numpy.asarray(leaf).dtype), state
        )

    return over_chains(strongly_typed), over_chains(advance)


def run(
    target: Target,
    priors: Mapping[str, Outline],
    drift: bool,
    *,
    draws: int,
    warmup: int,
    chains: int,
    seed: int,
    target_accept: float,
    report: Callable[[], None],
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the parameters and the sampler's statistics, with the leading axes (chain, draw)."""
    begin, advance = _sampler(drift, warmup, target_accept, chain_devices(chains))
    pieces = []
    with jax.enable_x64():
        arguments = jax.device_put((target, dict(priors)))
        state = begin(jax.random.split(jax.random.PRNGKey(seed), chains), arguments)
        for _ in range(stretches(warmup, draws)):
            state, piece = advance(state, arguments)
            pieces.append(jax.device_get(piece))
            report()
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, warmup : warmup + draws], *pieces)
