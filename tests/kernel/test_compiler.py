"""The fused compiler against JAX itself, on seeded random inputs. Nothing here knows of epidemics."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from scanner.backends.fused.compiler import arithmetic, shapes
from scanner.backends.fused.compiler.elementary import COMPOSITES
from scanner.backends.fused.compiler.machine import Routine, assemble, host
from scanner.backends.fused.compiler.queue import write_queue
from scanner.backends.fused.compiler.reductions import REDUCTIONS
from scanner.backends.fused.compiler.shapes import SHAPES
from scanner.numerics.jaxprs import flatten
from scanner.numerics.platforms import jax_settings
from tests.fusing import FLOATS, ROWS, assert_as_jax, fused, job_for, normal, operands


@pytest.fixture(autouse=True)
def in_double_precision():
    with jax_settings():
        yield


def comparing(a, b):
    return [f(a, b) for f in (lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge)]


def exact_on_floats(a, b):
    rounded = [lax.round(a, method) for method in lax.RoundingMethod]
    unary = [
        f(a) for f in (lax.neg, lax.abs, lax.sign, lax.floor, lax.ceil, lax.sqrt, lax.is_finite, lax.square)
    ]
    binary = [f(a, b) for f in (lax.add, lax.sub, lax.mul, lax.div, lax.max, lax.min)]
    with_constants = jnp.maximum(a, 1), jnp.minimum(0.5, a), jnp.maximum(a, jnp.nan), lax.clamp(-b, a, b)
    return unary, binary, rounded, with_constants, comparing(a, b), lax.stop_gradient(a) > 0


def on_integers(a, b):
    binary = (lax.add, lax.sub, lax.mul, lax.div, lax.rem, lax.max, lax.min, lax.shift_left)
    signed = [lax.abs(a), lax.sign(a)] if a.dtype.kind == "i" else []
    bitwise = a & b, a | b, a ^ b, ~a, lax.shift_right_logical(a, b)
    return [f(a, b) for f in binary], signed, bitwise, comparing(a, b), -a, a**3, a // 3


def on_booleans(a, b):
    return a & b, a | b, a ^ b, ~a, a & True, a | True, a & False, a == b, jnp.where(a, b, ~b)


def converted(a):
    return [a.astype(dtype) for dtype in ("float64", "float32", "int64", "int32", "uint8", "bool")]


NEAR = {
    "exp": lax.exp,
    "exp2": lambda x: lax.exp2(x / 8),
    "clamped_exp": lambda x: lax.exp(lax.clamp(-700.0, x, 700.0)),
    "expm1": lax.expm1,
    "log": lax.log,
    "tanh": lax.tanh,
    "logistic": lax.logistic,
    "rsqrt": lax.rsqrt,
    "integer_pow": lambda x: (x**-3, x**5, x**0),
}
NEAR |= {name: getattr(lax, name) for name in sorted(arithmetic.LIBRARY - {"atan2"})}


@pytest.mark.parametrize("dtype", FLOATS)
def test_arithmetic_on_floats_is_exact(dtype):
    assert_as_jax(exact_on_floats, *operands(dtype, 2))


@pytest.mark.parametrize("dtype", ["int64", "int32", "uint8"])
def test_integers(dtype):
    assert_as_jax(on_integers, *operands(dtype, 2))


def test_booleans():
    assert_as_jax(on_booleans, *operands("bool", 2))


@pytest.mark.parametrize("dtype", [*FLOATS, "int64", "uint8", "bool"])
def test_conversions(dtype):
    assert_as_jax(converted, *operands(dtype, 1))


@pytest.mark.parametrize("name", NEAR)
def test_elementary_functions_are_near_those_of_jax(name):
    (x,) = operands("float64", 1)
    # A subnormal result counts as zero. XLA's own atanh is off by 40 ulp.
    assert_as_jax(NEAR[name], x, ulps=100 if name == "atanh" else 40, atol=np.finfo(float).tiny)


def with_two_operands(a, b):
    return lax.atan2(a, b), lax.rem(a, b)


def test_functions_of_two_operands():
    assert_as_jax(with_two_operands, normal(), normal(seed=1), ulps=2)


def moving(m):
    rows, columns = m.shape
    return (
        (
            m.T,
            m[::-1],
            m[1:, ::2],
            m.reshape(columns, rows),
            m.reshape(1, -1, 1),
            m[1],
            m[None][0],
            jnp.tile(m, 2),
        ),
        (jnp.concatenate([m, -m], axis=1), jnp.stack([m, m * m], axis=1), jnp.split(m, [1]), jnp.unstack(m)),
        (
            lax.pad(m, 7.0, [(1, 0, 0), (0, 2, 1)]),
            m + jnp.eye(rows, columns),
            m[:, :1] - m[:1],
            m * np.arange(columns),
        ),
        (
            m[np.array([1, 0, 1])],
            m.at[1].set(3.0),
            m.at[np.array([0, 0]), 1].add(m[1, :2]),
            jnp.diag(m[:2, :2]),
        ),
        (m[:0], jnp.concatenate([m[:0], m]), m > 0, lax.bitcast_convert_type(m, "int64") >= 0),
    )


def reducing(m):
    along = [
        (f(m), f(m, axis=0), f(m, axis=1))
        for f in (jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin)
    ]
    running = [
        f(m, axis=1, reverse=f is lax.cummax) for f in (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin)
    ]
    products = m @ m.T, m[0] @ m[1], jnp.einsum("ij,ik->ikj", m, m), jnp.einsum("ij,ij->j", m, m)
    return along, running, products, (m > 2).any(axis=1), (m > -2).all(), m[:0].sum(), (m > 0).sum()


def indexing(m, i):
    window = lax.dynamic_slice(m, (i, i - 1), (1, 2))
    picks = jnp.arange(m.shape[1]) * i - 2
    gathered = m[:, picks], jnp.take(m, picks, axis=1), jnp.take_along_axis(m, m.argmax(axis=0)[None], axis=0)
    return (
        m[i],
        gathered,
        window,
        lax.dynamic_update_slice(m, -window, (i + 1, 1)),
        lax.select_n(jnp.clip(i, 0, 2), m, -m, m * m),
    )


# Unrolled, and as loops.
MATRICES = pytest.mark.parametrize("shape", [(2, 3), (4, 25)])


@MATRICES
def test_moving_elements(shape):
    assert_as_jax(moving, normal(*shape), atol=1e-15)


@MATRICES
def test_reductions(shape):
    m = normal(*shape)
    m[20:60, 0, 2], m[60:80], m[80:90] = np.inf, m[60:80].round(), -np.inf
    assert_as_jax(reducing, m, ulps=100, atol=1e-13)
    m[:40, 1, 1] = np.nan  # against NumPy, since XLA's long maxima lose a NaN
    for name in ("max", "min", "argmax", "argmin"):
        found = fused(partial(getattr(jnp, name), axis=1), m)
        np.testing.assert_array_equal(found, getattr(np, name)(m, axis=2))


@MATRICES
def test_indices_that_differ_between_lanes(shape):
    assert_as_jax(indexing, normal(*shape), np.random.default_rng(3).integers(0, 5, ROWS))


def test_a_long_table_of_indices_is_not_searched_for_each_entry(monkeypatch):
    """That would cost the square of its length. Only indices that differ by lane need it."""
    searches, fold = [], shapes.fold
    monkeypatch.setattr(shapes, "fold", lambda *given: searches.append(given) or fold(*given))
    places = np.random.default_rng(0).permutation(50) - 20
    assert_as_jax(lambda v: v[places], normal(50))
    assert not searches
    assert_as_jax(lambda v: v[places + (v[0] > 0)], normal(50))
    assert searches


def test_a_long_chain_of_operations_on_a_large_array():
    assert_as_jax(lambda v: sum(range(1000), start=v), normal(40).round())


def collatz(n):
    def step(carry):
        n, count = carry
        return lax.cond(n % 2 == 0, lambda: n // 2, lambda: 3 * n + 1), count + 1

    return lax.while_loop(lambda carry: carry[0] != 1, step, (n, 0))[1]


def nested(n, v):
    """`collatz` never ends below 1, so a lane that is not masked would hang."""

    def outer(carry):
        k, a, b = carry
        steps = lax.cond(k > 0, collatz, lambda k: -k, k)
        branches = [
            lambda: a + steps,
            lambda: a[::-1],
            lambda: lax.fori_loop(0, k % 5, lambda i, a: a - i, a),
        ]
        return k - 7, b[::-1], lax.switch(k % 3, branches)

    return lax.while_loop(lambda carry: carry[0] > -10, outer, (n, v, -v))


@pytest.mark.parametrize(("length", "width"), [(3, 2), (3, 32), (50, 8)])
def test_nested_loops_and_branches_with_diverging_lanes(length, width):
    n, v = np.random.default_rng(4).integers(-20, 60, ROWS), normal(length).round()
    found = fused(nested, n, v, width=width)
    for ours, theirs in zip(found, lax.map(lambda row: nested(*row), (n, v)), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@MATRICES
@pytest.mark.parametrize("options", [{}, {"reverse": True}, {"unroll": True}])
def test_scans(shape, options):
    def scanning(m):
        def step(carry, row):
            count, a, b = carry
            return (count + 1, b + row, a), (a * m[count], b.sum())

        return lax.scan(step, (0, m[0], m[1]), m, **options)

    assert_as_jax(scanning, normal(*shape), ulps=8, atol=1e-13)


@jax.jit
def long_function(v, n):
    for _ in range(12):
        v = jnp.tanh(v + jnp.exp(-v * v).sum()) - v / 2
    return v, collatz(n)


@pytest.mark.parametrize("length", [2, 40])
def test_a_long_function_is_compiled_once_for_all_its_calls(length):
    def calling(v, n):
        return (
            long_function(v, n),
            long_function(-v, n + 1),
            jax.grad(lambda v: jax.checkpoint(jnp.sum)(v * v))(v),
        )

    columns = normal(length), np.arange(1, ROWS + 1)
    assert_as_jax(calling, *columns, atol=1e-11)
    assert str(write_queue(job_for(calling, *columns), 8)).count("define internal void") == 1


def test_python_goes_on_while_a_queue_runs():
    job = job_for(lambda n: lax.fori_loop(0, n, lambda _, x: jnp.sqrt(x + 1), 1.0), np.zeros(1, int))
    routine, count = Routine(assemble(write_queue(job, 2), host())), 200
    results, tasks = np.zeros((count, 8), np.uint8), np.arange(count)[:, None] * [1, 0]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(routine, np.zeros(1), job.source.pack([300_000], count), results, tasks)
        seen = set()
        while not running.done():
            seen.add(int(results.any(axis=1).sum()))
    assert seen - {0, count}


def test_these_tests_reach_every_primitive():
    x, m = np.float64(1), np.ones((2, 3))
    cases = [
        (exact_on_floats, x, x),
        (on_integers, 1, 1),
        (with_two_operands, x, x),
        (moving, m),
        (reducing, m),
    ]
    cases += [
        (indexing, m, 1),
        (lax.pow, x, x),
        *((function, x) for function in (lax.log1p, lax.sin, lax.cos)),
        *((function, x) for function in NEAR.values()),
    ]
    graphs = [flatten(jax.make_jaxpr(function)(*arguments)) for function, *arguments in cases]
    reached = {operation.name for graph in graphs for operation in graph.operations}
    assert {*SHAPES, *REDUCTIONS, *COMPOSITES, *arithmetic.BINARY, *arithmetic.LIBRARY} - reached == {
        "moderate_exp"
    }  # which "clamped_exp" becomes
