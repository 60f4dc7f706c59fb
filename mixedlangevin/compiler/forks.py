"""Work in a forked child as far as JAX allows, and refuse the rest before it hangs.

A fork copies JAX's pools without their threads. The child can make a CPU client of its own and load
executables into it. The compiler's pools cannot be replaced, so once they have started in the
parent, nothing can be compiled in the child.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax

from mixedlangevin.compiler.device import kernel_device
from mixedlangevin.compiler.internals import has_started
from mixedlangevin.errors import ModelError

# JAX announces each of these just before it starts.
_COMPILING = (
    "/jax/core/compile/jaxpr_to_mlir_module_duration",
    "/jax/core/compile/backend_compile_duration",
)
_ours, _refused = threading.local(), threading.Event()


def _forked_before_import() -> bool:
    """Whether JAX has started and yet has none of its threads, which only Linux can tell."""
    if not has_started() or jax.default_backend() != "cpu":
        return False
    names = []
    for path in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # The thread has just ended.
            names.append(path.read_bytes())
    return bool(names) and not any(name.startswith(b"tf_") for name in names)


# What JAX did before this module was imported is unknown, so it may have compiled.
_has_compiled = has_started()
_lost_client = _lost_compiler = _forked_before_import()


@contextmanager
def fork_guard() -> Iterator[None]:
    """In a forked child, keep this thread's JAX work off the parent's client and compiler."""
    if not _lost_client:
        yield
        return
    if jax.default_backend() != "cpu":
        raise _refusal()
    outer, _ours.active = getattr(_ours, "active", False), True
    try:
        with jax.default_device(kernel_device()):
            yield
    finally:
        _ours.active = outer


def has_refused() -> bool:
    return _refused.is_set()


def _refusal() -> ModelError:
    _refused.set()
    return ModelError(
        "This process was forked from one that had used JAX, which would hang here. Start "
        'processes with "spawn", as in multiprocessing.get_context("spawn").Pool(), or fit the '
        "models with ml.fit_many."
    )


def _on_event(event: str, value: float, **details: Any) -> None:
    global _has_compiled
    if event in _COMPILING:
        if _lost_compiler and getattr(_ours, "active", False):
            raise _refusal()
        _has_compiled = True


def _in_child() -> None:
    global _lost_client, _lost_compiler
    _lost_client, _lost_compiler = has_started(), _has_compiled


jax.monitoring.register_scalar_listener(_on_event)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)
