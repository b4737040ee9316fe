"""A stop signal ends `parsem solve` wherever it is, even in a call that Python cannot interrupt."""

import os
import signal
import time
from pathlib import Path

import pytest

from tests.support.processes import family

BLOCKED_AT_START = """
import parsem.parallel.world
def block():
    print(flush=True)
    sum(range(10**13))  # like LAPACK, this keeps the interpreter to itself
parsem.parallel.world.start_world = block
import parsem.__main__
"""
SLOW_TO_LEAVE = """
import time
from parsem.errors import IncompleteError
from parsem.parallel.error_handler import CollectiveErrorHandler
from parsem.parallel.signals import on_stop
from parsem.parallel.team import Team
handler = CollectiveErrorHandler(Team())
handler.tidy = lambda: time.sleep(600)
with on_stop(lambda name: handler.abort(IncompleteError(f"stopped by {name}"))):
    print(flush=True)
    time.sleep(600)
"""


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.fixture
def blocked(start, tmp_path):
    """A serial solve that is stuck long before its first slice."""
    process = start(0, "-c", BLOCKED_AT_START, "solve", "disk", "-o", tmp_path)
    assert process.stdout.readline() == "\n", process.stderr.read()
    time.sleep(0.2)
    return process


@pytest.mark.parametrize("target", ["the solver", "every process"])
def test_a_signal_ends_a_call_before_the_first_slice(blocked, target):
    (os.kill if target == "the solver" else os.killpg)(blocked.pid, signal.SIGTERM)
    done = blocked.result(30)
    assert done.returncode == 3 and done.stderr.count("parsem: stopped by") == 1


def test_the_watchdog_ends_with_a_killed_solver(blocked):
    _, watchdog = family(blocked.pid)
    blocked.kill()
    assert blocked.result(30).stderr == ""
    wait_until(lambda: not is_running(watchdog))


def test_a_stop_that_hangs_after_its_message_is_ended_without_a_second(start):
    process = start(0, "-c", SLOW_TO_LEAVE)
    process.stdout.readline()
    process.terminate()
    done = process.result(30)
    assert (done.returncode, done.stderr) == (3, "parsem: stopped by SIGTERM\n")
