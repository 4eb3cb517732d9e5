"""Kills a node without harming the others.

Fast DDS writes into its peers' shared memory, and a process that is killed is reported to leave
them deaf at times. LOCALHOST discovery always uses shared memory.
"""

import time
from pathlib import Path


def kill_between_writes(process):
    """SIGKILL, at a moment when every thread is asleep."""
    while process.poll() is None and not _is_asleep(process.pid):
        time.sleep(0.001)
    process.kill()


def _is_asleep(pid):
    try:
        threads = [stat.read_text() for stat in Path(f"/proc/{pid}/task").glob("*/stat")]
    except OSError:
        return False
    return all(each.rpartition(")")[2].split()[0] == "S" for each in threads)
