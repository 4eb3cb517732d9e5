"""The errors that the package raises on purpose."""

from __future__ import annotations


class CcpaError(Exception):
    """Base of every error that the package raises on purpose."""


class InvalidValue(CcpaError, ValueError):
    """A value that the model cannot accept.

    Attributes:
        key: The scenario or plan key that holds the value.
        problem: What is wrong, and how to mend it.
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
        self.problem = problem


class NoAnswer(CcpaError):
    """A running fleet, or one of its robots, could not be reached. The input was not at fault."""
