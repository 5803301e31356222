"""Array option pricing in JAX, by Mellin transforms."""

from importlib import import_module

from jaxmellin._exports import PUBLIC
from jaxmellin.runtime import forks as _forks  # noqa: F401 (it must see a fork before any call)

__all__ = sorted(PUBLIC)


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> object:
    """Import a name of `__init__.pyi` when it is first used.

    So pricing loads no file or plot library, and the command's help not even JAX.
    """
    if name not in PUBLIC:
        raise AttributeError(f"module 'jaxmellin' has no attribute {name!r}")
    if PUBLIC[name] == __name__:
        return import_module(f"{__name__}.{name}")
    return globals().setdefault(name, getattr(import_module(PUBLIC[name]), name))
