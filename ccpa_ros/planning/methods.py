"""The paper's resolution methods by name."""

from __future__ import annotations

from importlib import import_module

import numpy as np

from ccpa_ros.model.task import Task
from ccpa_ros.planning.resolver import Expired, Resolver, Terms


def make_resolver(task: Task, terms: Terms, expired: Expired) -> Resolver:
    """The robot's WAIT or FREE. Its random numbers depend only on the seed and its rank."""
    module = import_module(f"ccpa_ros.planning.{terms.resolution}")
    rng = np.random.default_rng([terms.seed, terms.ranks[task.robot.name]])
    resolver: Resolver = getattr(module, terms.resolution.title())(task, terms, rng, expired)
    return resolver
