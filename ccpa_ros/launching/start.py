"""The entry point behind every executable: `python -m ccpa_ros.launching.start NAME [ARGS]`."""

import importlib
import signal
import sys

from ccpa_ros.launching import environment

_FOLDERS = {
    "coordinator": "fleet",
    "markers": "observers",
    "measure": "robot",
    "monitor": "observers",
    "planner": "planning",
    "simulator": "simulation",
}


def start(executable: str) -> int | None:
    """Runs the executable of that name on `sys.argv`, and returns its exit status."""
    if executable == "ccpa":
        return importlib.import_module("ccpa_ros.cli.main").main()
    # Ctrl-C during the imports ends the process quietly; the node then sets its own handler.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    environment.enter()
    status = importlib.import_module(f"ccpa_ros.nodes.{_FOLDERS[executable]}.{executable}").main()
    # Python drops its handlers as it exits, and `launch` reports a late signal as a crash.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    return status


if __name__ == "__main__":
    del sys.argv[0]
    sys.exit(start(sys.argv[0]))
