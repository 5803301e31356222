"""All that we use of `jax.extend`, `jax.experimental` and `jax.interpreters`.

These are public, but change between releases of JAX more than the rest does. A new release should
need an edit here and nowhere else.
"""

from collections.abc import Callable
from typing import Any

from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.interpreters.ad import defjvp2, deflinear2
from jax.interpreters.batching import bdim_at_front
from jax.interpreters.mlir import lower_fun

__all__ = ["Primitive", "lower_fun", "new_primitive"]
__all__ += ["bdim_at_front", "defjvp2", "deflinear2", "deserialize_and_load", "serialize"]

Rule = Callable[..., Any]  # each has the signature that JAX asks of it


def new_primitive(name: str, eager: Rule, abstract: Rule, batched: Rule, *lower: Rule) -> Primitive:
    """One step of a JAX trace, which is expanded only when a program is lowered for XLA.

    Args:
        name: How it shows in a trace.
        eager: Gives its value on known arrays.
        abstract: Gives its result's type from those of its arguments.
        batched: Its rule for `vmap`.
        lower: Its lowering for a CPU, and then that for any other device.
    """
    primitive = Primitive(name)
    primitive.def_impl(eager)
    primitive.def_abstract_eval(abstract)
    batching.primitive_batchers[primitive] = batched
    mlir.register_lowering(primitive, lower[0], "cpu")
    mlir.register_lowering(primitive, lower[1])
    return primitive
