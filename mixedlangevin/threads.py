"""Spread work over the cores that this process may use."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from mixedlangevin.errors import ModelError

_T = TypeVar("_T")
_NUMBERS_AT_ONCE = 1 << 16


class unlocked_property(cached_property[_T]):
    """Before Python 3.12 a `cached_property` is worked out for one object at a time."""

    if not TYPE_CHECKING:  # The inherited signatures are the exact ones.

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value


def thread_count() -> int:
    """`MIXEDLANGEVIN_THREADS` if it is set, and otherwise the cores available."""
    setting = os.environ.get("MIXEDLANGEVIN_THREADS", "").strip()
    if not setting:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not setting.isdecimal() or int(setting) < 1:
        raise ModelError(f"MIXEDLANGEVIN_THREADS is {setting!r}; set it to 1 or more, or unset it.")
    return int(setting)


def map_in_threads(
    task: Callable[[int], _T],
    count: int,
    scope: Callable[[], AbstractContextManager[Any]] = nullcontext,
) -> list[_T]:
    """[task(0), ..., task(count - 1)], with each thread working inside `scope()`.

    The calling thread takes part, and an exception or Ctrl-C stops the others after their task.
    """
    results: dict[int, _T] = {}
    pending, stop = iter(range(count)), threading.Event()

    def work() -> None:
        try:
            with scope():
                for i in pending:
                    results[i] = task(i)
                    if stop.is_set():
                        return
        except BaseException:
            stop.set()
            raise

    threads = thread_count()
    others = [_pool(os.getpid(), threads).submit(work) for _ in range(min(threads, count) - 1)]
    work()
    for other in others:
        if not other.cancel():
            other.result()
    return [results[i] for i in range(count)]


def map_over_spans(task: Callable[[slice], _T], rows: int, width: int) -> list[_T]:
    """`task` for successive spans of the rows, which at this width are small enough for cache."""
    length, errors = max(_NUMBERS_AT_ONCE // max(width, 1), 256), np.geterr()
    spans = [slice(first, min(first + length, rows)) for first in range(0, rows, length)]
    return map_in_threads(lambda k: task(spans[k]), len(spans), lambda: np.errstate(**errors))


def serial_blas() -> AbstractContextManager[Any]:
    """BLAS threads gain nothing on small matrices, and spin on the cores that the kernels need."""
    limit: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limit


@cache
def _pool(process_id: int, threads: int) -> ThreadPoolExecutor:
    # Keyed by process because threads do not survive a fork.
    return ThreadPoolExecutor(threads - 1, thread_name_prefix="mixedlangevin")


@cache
def _controller() -> Any:
    return ThreadpoolController()
