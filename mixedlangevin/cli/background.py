"""Work in a forked copy of the command's process, since matplotlib can use only one core."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any, TypeVar

_T = TypeVar("_T")

OWNS_PROCESS = ContextVar("OWNS_PROCESS", default=False)
"""A program that calls the command may have threads of its own, whose locks a fork would copy."""


@contextmanager
def in_background(task: Callable[[], _T]) -> Iterator[Callable[[], _T]]:
    """Gives a function that waits for the value of `task`, which may change nothing else.

    Where no copy can be made, or the copy fails in any way, that function does the task itself.
    """
    from mixedlangevin.threads import thread_count

    # On macOS the system's own libraries do not survive a fork.
    if not (OWNS_PROCESS.get() and sys.platform == "linux" and thread_count() > 1):
        yield task
        return
    receiver, sender = multiprocessing.Pipe(duplex=False)
    arguments = task, sender, list(warnings.filters)
    child = multiprocessing.get_context("fork").Process(target=_work, args=arguments)

    def result() -> _T:
        try:
            value: _T
            value, caught = receiver.recv()
        except (EOFError, OSError):
            return task()
        for message, category in caught:
            warnings.warn(message, category, stacklevel=2)
        return value

    with sender, suppress(OSError), warnings.catch_warnings():
        # JAX and Python warn of every fork. `compiler/forks.py` keeps the copy off JAX's threads.
        warnings.simplefilter("ignore")
        child.start()
    with receiver:
        try:
            yield result
        finally:
            if child.pid is not None:
                child.kill()
                child.join()


def _work(task: Callable[[], object], sender: Connection, filters: list[Any]) -> None:
    from mixedlangevin.compiler.forks import has_refused

    with suppress(BaseException), warnings.catch_warnings(record=True) as caught:
        warnings.filters = filters
        value = task()
        # The task may have caught the refusal to compile a kernel, and left something out.
        if not has_refused():
            sender.send((value, [(str(own.message), own.category) for own in caught]))
