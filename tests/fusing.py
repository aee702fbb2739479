"""Running any function through the fused compiler, and inputs to try it on."""

import jax
import numpy as np

from scanner.backends.fused.compiler.machine import Routine, assemble, host
from scanner.backends.fused.compiler.queue import in_one_turn, write_queue
from scanner.backends.fused.compiler.records import record_of

ROWS = 203  # no multiple of a width
FLOATS = ["float64", "float32"]


def job_for(function, *columns):
    source = record_of([jax.ShapeDtypeStruct(column.shape[1:], column.dtype) for column in columns])
    return in_one_turn(lambda _, row: function(*row), record_of(()), source)


def fused(function, *columns, width=8):
    job, count = job_for(function, *columns), len(columns[0])
    results, tasks = np.zeros((count, job.target.size), np.uint8), np.arange(count)[:, None] * [1, 0]
    routine = Routine(assemble(write_queue(job, width), host()))
    routine(np.zeros(1), job.source.pack(list(columns), count), results, tasks)
    return job.target.unpack(results)


def assert_as_jax(function, *columns, ulps=0, atol=0, width=8):
    found, expected = fused(function, *columns, width=width), jax.jit(jax.vmap(function))(*columns)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        rtol = ulps * np.finfo(ours.dtype).eps if ours.dtype.kind == "f" else 0
        np.testing.assert_allclose(ours, np.asarray(theirs), rtol, atol, strict=True)


def special(dtype):
    if dtype == "bool":
        return np.array([False, True])
    if np.dtype(dtype).kind != "f":
        limits = np.iinfo(dtype)
        return np.array([0, 1, 2, 7, 31, 32, 64, limits.max, limits.min, limits.min and -1], dtype)
    limits = np.finfo(dtype)
    sizes = np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, limits.max, limits.tiny, limits.tiny / 8, np.inf], dtype)
    return np.concatenate([sizes, -sizes, np.array([np.nan], dtype)])


def operands(dtype, count):
    """Every combination of special values, and random ones."""
    grids = np.meshgrid(*[special(dtype)] * count)
    random = np.random.default_rng(0).normal(0, 3, (count, ROWS))
    random = np.abs(random) if dtype.startswith("u") else random
    return [
        np.concatenate([grid.ravel(), row.astype(dtype)]) for grid, row in zip(grids, random, strict=True)
    ]


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(ROWS, *shape))
