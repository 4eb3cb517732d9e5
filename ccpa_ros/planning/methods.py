"""The resolution methods by name."""

from __future__ import annotations

from importlib import import_module

import numpy as np

from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Expired, Resolver, Terms

_CLASSES = {"wait": ("wait", "Wait"), "free": ("free", "Free"), "route": ("route.router", "Route")}


def seeded_rng(task: Task, terms: Terms) -> np.random.Generator:
    """Random numbers that depend only on the seed and the robot's rank."""
    return np.random.default_rng([terms.seed, terms.roster.index(task.robot.name)])


def make_resolver(task: Task, terms: Terms, expired: Expired) -> Resolver:
    """The robot's resolver."""
    module, name = _CLASSES[terms.resolution]
    method = getattr(import_module(f"ccpa_ros.planning.{module}"), name)
    resolver: Resolver = method(task, terms, seeded_rng(task, terms), expired)
    return resolver
