"""Fit the rows of a .npy file on several machines. Start it once on each, with its own --rank.

Each process reads only its share, spreads it over its own devices, and sends back the estimates.
"""

import argparse

import jax
import numpy as np
from jax.experimental import multihost_utils

import fbm_jax as fbm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paths", help="a .npy file with a series in each row, which every machine can read")
parser.add_argument("output", help="where rank 0 saves H")
parser.add_argument("--coordinator", required=True, help="the address and port of rank 0")
parser.add_argument("--processes", type=int, required=True)
parser.add_argument("--rank", type=int, required=True)
options = parser.parse_args()

jax.config.update("jax_enable_x64", True)  # so that the estimates travel in float64
jax.distributed.initialize(
    options.coordinator,
    options.processes,
    options.rank,
    coordinator_bind_address=options.coordinator,  # the default listens on every interface
    cluster_detection_method="deactivate",  # the default probes for a cluster manager
)

paths = np.load(options.paths, mmap_mode="r")
share = -(-len(paths) // options.processes)
own = paths[options.rank * share : (options.rank + 1) * share]
hurst = np.full(share, np.nan)  # every process must send the same shape
if len(own):
    hurst[: len(own)] = fbm.fit(own).hurst
everything = multihost_utils.process_allgather(hurst, tiled=True)[: len(paths)]
if options.rank == 0:
    np.save(options.output, everything)
jax.distributed.shutdown()
