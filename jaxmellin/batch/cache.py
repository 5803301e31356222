"""Keep compiled programs between runs."""

import os

import jax
import platformdirs


def use_persistent_cache() -> None:
    """Point JAX's compilation cache at the user's cache folder, unless it has a place already.

    The folder is private, because whoever can write to it can run code as the user.
    """
    if not jax.config.values["jax_compilation_cache_dir"]:
        folder = platformdirs.user_cache_path("jaxmellin")
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            return  # a read-only home costs only time
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
