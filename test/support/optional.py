"""Skips a test whose ROS package has no wheel."""

import importlib.util

import pytest


def needs(package):
    missing = importlib.util.find_spec(package) is None
    return pytest.mark.skipif(missing, reason=f"{package} is not installed")
