"""A run in a process of its own: `worker.py OUT CHECKPOINT [PORT PROCESS]`."""

import sys

import jax
import numpy as np

import jaxfactor as jf


def experiment(key):
    return {"draw": jax.random.normal(key, (2,)), "bits": jax.random.bits(key)}


if __name__ == "__main__":
    out, checkpoint, *cluster = sys.argv[1:]
    if cluster:
        address = f"127.0.0.1:{cluster[0]}"
        jax.distributed.initialize(address, 2, int(cluster[1]), coordinator_bind_address=address)
    options = {"checkpoint": checkpoint, "chunk_size": 1} if checkpoint else {"chunk_size": 100}
    np.savez(out, **jf.monte_carlo(experiment, 7, 5003, **options))
