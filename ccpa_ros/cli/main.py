"""The `ccpa` command. It loads only the subcommand that is asked for, so that it starts quickly."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence

from ccpa_ros.cli.console import BAD_INPUT, NO_SUCCESS, print_json, tell
from ccpa_ros.errors import CcpaError, NoAnswer

COMMANDS = {
    "run": "start the ROS 2 nodes, coordinate, execute and print the outcome",
    "send": "send a robot of a running fleet to a goal",
    "status": "show what each robot of a running fleet is doing",
    "stop": "make every robot of a running fleet brake",
    "resume": "let a stopped fleet go on",
    "plan": "coordinate a scenario, with no ROS",
    "check": "prove or refute a plan",
    "simulate": "estimate a plan's collision rates by Monte Carlo",
    "plot": "draw or animate a plan",
    "measure": "drive one robot through a test pattern, and record a log for fit",
    "fit": "estimate a robot's plant, limits and tracking error from a log",
}
_EXIT_STATUS = "Exit status: 0 for success, 1 for valid input without success, 2 for bad input."


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line ``argv``, and return the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    # The matrices are small: more threads only contend, and would change the rounding.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _dispatch(words)
        if sys.stdout is not None:
            sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        tell("ccpa: interrupted")
        return 128 + signal.SIGINT
    except BrokenPipeError:
        _discard_output()
        return 128 + signal.SIGPIPE
    except OSError as error:
        _discard_output()
        tell(f"ccpa: error: {error}")
        return BAD_INPUT


def _dispatch(words: list[str]) -> int:
    args = argparse.Namespace()
    try:
        args = _parser(words).parse_args(words)
        return int(args.run(args))
    except SystemExit as stop:
        return int(stop.code or 0)
    except OSError:
        raise
    except NoAnswer as error:
        return _fail(args, str(error), NO_SUCCESS)
    except CcpaError as error:
        return _fail(args, str(error), BAD_INPUT)
    except MemoryError:
        return _fail(args, "out of memory; use fewer robots or a shorter plan", NO_SUCCESS)
    except Exception as error:
        if os.environ.get("CCPA_TRACEBACK"):
            raise
        advice = "this is a fault in ccpa_ros; CCPA_TRACEBACK=1 shows where"
        return _fail(args, f"{type(error).__name__}: {error} ({advice})", NO_SUCCESS)


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ccpa",
        description="Multi-robot planning with a continuous-time proof that collisions are "
        "improbable. Try: ccpa plan exp3",
        epilog=_EXIT_STATUS,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=_version(words))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_EXIT_STATUS,
            allow_abbrev=False,
        )
        if words[:1] == [name]:
            module = importlib.import_module(f"ccpa_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    if not words:
        parser.print_help(sys.stderr)
        parser.exit(BAD_INPUT)
    return parser


def _version(words: list[str]) -> str:
    if "--version" not in words:
        return ""
    from xml.etree import ElementTree

    from ccpa_ros.locations import share_directory

    return f"ccpa_ros {ElementTree.parse(share_directory() / 'package.xml').findtext('version')}"


def _fail(args: argparse.Namespace, message: str, status: int) -> int:
    tell(f"ccpa: error: {message}")
    if getattr(args, "json", False):
        print_json({"error": message})
    return status


def _discard_output() -> None:
    """Python flushes standard output as it exits, which would fail a second time."""
    with contextlib.suppress(OSError, AttributeError):
        try:
            sys.stdout.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


if __name__ == "__main__":
    sys.exit(main())
