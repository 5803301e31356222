"""Choices that suit a CPU, and those that suit a GPU or TPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

# True for an accelerator, False for a CPU, and None while a program could be lowered for either.
wide = jax.make_user_context(default_value=None)


def by_platform(function: Callable[..., Any], *arrays: Any) -> Any:
    """`function(is_wide, *arrays)`, for the platform that the program is lowered for.

    If that is not known yet, both are traced and lowering keeps one.
    """
    if wide.value is not None:
        return function(wide.value, *arrays)

    def branch(is_wide: bool, *arrays: Any) -> Any:
        with wide(is_wide):
            return function(is_wide, *arrays)

    narrow, default = partial(branch, False), partial(branch, True)
    return jax.lax.platform_dependent(*arrays, cpu=narrow, default=default)


def by_batch(function: Callable[..., Any], rows: int, cpu_batch: int, *arrays: Any) -> Any:
    """`by_platform`, but rows that fit one batch of a CPU are traced once, as for a CPU."""
    return function(False, *arrays) if rows <= cpu_batch else by_platform(function, *arrays)
