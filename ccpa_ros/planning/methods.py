"""The resolution methods by name."""

from __future__ import annotations

from importlib import import_module

import numpy as np

from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Expired, Resolver, Terms

_CLASSES = {"wait": "Wait", "free": "Free", "route": "Route"}


def make_resolver(task: Task, terms: Terms, expired: Expired) -> Resolver:
    """The robot's resolver, with random numbers that depend only on the seed and its rank."""
    rng = np.random.default_rng([terms.seed, terms.roster.index(task.robot.name)])
    module = import_module(f"ccpa_ros.planning.{terms.resolution}")
    resolver: Resolver = getattr(module, _CLASSES[terms.resolution])(task, terms, rng, expired)
    return resolver
