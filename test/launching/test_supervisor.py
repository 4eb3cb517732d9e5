import os
import signal
import sys
from dataclasses import replace

import pytest

from ccpa_ros.launching.program import Program
from ccpa_ros.launching.supervisor import RunEnd, supervise

SLEEPER = """
import os, pathlib, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
pathlib.Path("pid.new").write_text(str(os.getpid()))
os.rename("pid.new", "pid")
time.sleep(60)
"""
ONCE_IT_SLEEPS = "import os, time\nwhile not os.path.exists('pid'): time.sleep(0.01)\n"


def python(name, code, essential=True):
    return Program(name, [sys.executable, "-c", code], dict(os.environ), essential)


def assert_gone(folder):
    with pytest.raises(ProcessLookupError):
        os.kill(int((folder / "pid").read_text()), 0)


def test_an_essential_exit_ends_even_a_process_that_ignores_sigterm(tmp_path):
    processes = [python("sleeper", SLEEPER), python("failing", ONCE_IT_SLEEPS + "exit(3)")]
    assert supervise(processes, tmp_path, grace=0.2) == RunEnd("failing", 3)
    assert_gone(tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_every_process(tmp_path, number):
    sender = python("sender", ONCE_IT_SLEEPS + f"os.kill(os.getppid(), {int(number)})", False)
    before = signal.getsignal(number)
    ending = supervise([python("sleeper", SLEEPER), sender], tmp_path, grace=0.2)
    assert ending == RunEnd(None, 128 + number)
    assert signal.getsignal(number) == before
    assert_gone(tmp_path)


def test_the_run_outlives_an_inessential_process(tmp_path):
    processes = [python("markers", "exit(1)", False), python("idle", "import time; time.sleep(60)")]
    assert supervise(processes, tmp_path, timeout=1.0) == RunEnd(None, None)


def test_the_simulator_outlives_a_planner_that_is_still_landing(tmp_path):
    code = """
import os, pathlib, signal, sys, time
def end(*_):
    time.sleep({delay})
    with open("order", "a") as file:
        file.write("{name} ")
    sys.exit()
signal.signal(signal.SIGTERM, end)
pathlib.Path("{name}").touch()
time.sleep(60)
"""
    ready = "import os, time\nwhile len(os.listdir()) < 2: time.sleep(0.01)"
    simulator = python("simulator", code.format(name="simulator", delay=0))
    planner = python("planner", code.format(name="planner", delay=0.2))
    supervise([replace(simulator, ends_last=True), planner, python("monitor", ready)], tmp_path)
    assert (tmp_path / "order").read_text() == "planner simulator "
