"""JAX functions that stay one primitive, so that the fused compiler can write loops of its own for them.

Those loops work in place, which a jaxpr cannot say. XLA, `vmap` and `jvp` get the function as it is written.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import jax
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Shapes = Sequence[tuple[int, ...]]
Function = Callable[..., Sequence[Array]]


def intrinsic(name: str, function: Function, shapes: Callable[..., Shapes]) -> Function:
    """Keywords are static. `shapes` gives those of the results from the operands'; types are the first's."""
    primitive = Primitive(name)
    primitive.multiple_results = True

    def abstract(*operands: ShapedArray, **options: Hashable) -> list[ShapedArray]:
        return [ShapedArray(s, operands[0].dtype) for s in shapes(*(a.shape for a in operands), **options)]

    def batched(operands: list[Array], axes: list[int], **options: Hashable) -> tuple[list[Array], list[int]]:
        results = jax.vmap(partial(function, **options), tuple(axes))(*operands)
        return list(results), [0] * len(results)

    def derivative(
        operands: list[Array], changes: list[Array], **options: Hashable
    ) -> tuple[list[Array], ...]:
        filled = tuple(map(ad.instantiate_zeros, changes))
        return tuple(map(list, jax.jvp(partial(function, **options), tuple(operands), filled)))

    primitive.def_impl(lambda *operands, **options: jax.jit(partial(function, **options))(*operands))
    primitive.def_abstract_eval(abstract)
    mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=True))
    batching.primitive_batchers[primitive] = batched
    ad.primitive_jvps[primitive] = derivative
    return primitive.bind
