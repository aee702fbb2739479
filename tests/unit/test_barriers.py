"""What XLA's code for a CPU is told to store."""

import jax
import jax.numpy as jnp
import numpy as np

from scanner.backends.xla.barriers import computed_once


def barriers_in(function, *arguments):
    return str(jax.make_jaxpr(computed_once(function))(*arguments)).count("optimization_barrier")


def dear(x):
    return jnp.tanh(jnp.exp(x * x) / (1 + x))


def test_a_dear_value_is_stored_if_two_results_need_it_and_not_otherwise():
    def twice(x):
        value = dear(x)
        return value + 1, value * x

    assert barriers_in(twice, jnp.ones(3)) == 1
    assert barriers_in(lambda x: (dear(x) + 1, 2 * x), jnp.ones(3)) == 0


def test_loops_and_branches_get_barriers_too_and_keep_their_results():
    def step(carry):
        x, total, count = carry
        value = dear(x)
        return *jax.lax.cond(
            count % 2 == 0, lambda: (value / 2, total + value), lambda: (x, total)
        ), count + 1

    def function(x):
        return jax.lax.while_loop(lambda carry: carry[2] < 5, step, (x, x, 0))[:2]

    def nested(x):
        return jax.lax.fori_loop(
            0, 3, lambda _, pair: (dear(pair[0]) / 2, pair[1] + dear(pair[0])), function(x)
        )

    x = jnp.linspace(0.1, 0.9, 4)
    assert barriers_in(nested, x) > barriers_in(function, x)
    np.testing.assert_allclose(jax.jit(computed_once(nested))(x), nested(x), rtol=1e-6)
