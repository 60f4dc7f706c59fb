"""The command draws figures in a copy of its process, which must never change what it writes."""

import os
import subprocess
import sys

import pytest

from tests.studies import herd

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux makes the copy.")

SCRIPT = """
import contextlib, os, warnings
import jax.numpy as jnp
from mixedlangevin import ModelError
from mixedlangevin.cli.background import OWNS_PROCESS, in_background
from mixedlangevin.compiler import precise

def compiles(size):
    with contextlib.suppress(ModelError), precise():
        jnp.ones(size).sum()

def is_copy():
    return os.getpid() != parent

def ran_in_copy(action):
    with in_background(lambda: (action(), is_copy())[1]) as result:
        return result()

parent = os.getpid()
compiles(2)
assert not ran_in_copy(int)
OWNS_PROCESS.set(True)
with warnings.catch_warnings(record=True) as caught:
    assert ran_in_copy(lambda: warnings.warn("from the copy"))
assert [str(own.message) for own in caught] == ["from the copy"]
assert not ran_in_copy(lambda: is_copy() and os._exit(1))
assert not ran_in_copy(lambda: is_copy() and 1 / 0)
assert not ran_in_copy(lambda: compiles(3))
"""


def run(*words, threads, **options):
    environment = os.environ | {"MIXEDLANGEVIN_THREADS": str(threads)}
    command = [sys.executable, *words]
    return subprocess.run(command, env=environment, capture_output=True, text=True, **options)


def test_a_copy_that_fails_or_cannot_compile_leaves_the_work_to_the_command():
    done = run("-c", SCRIPT, threads=2)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_report_is_the_same_without_the_copy(tmp_path):
    herd(1, animals=3, steps=60).to_csv(tmp_path / "tracks.csv", index=False)
    words = ["-m", "mixedlangevin", "fit", "tracks.csv", "-f", "sigma ~ noise", "--out"]
    for threads in (1, 2):
        run(*words, f"on{threads}", threads=threads, cwd=tmp_path, check=True)
    alone, with_copy = ((tmp_path / f"on{k}/report.html").read_text() for k in (1, 2))
    assert alone.count("<figure>") >= 5
    assert alone == with_copy
