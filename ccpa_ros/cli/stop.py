"""`ccpa stop`: make every robot of a running fleet brake."""

from __future__ import annotations

import argparse

from ccpa_ros.cli import fleet

add_arguments = fleet.add_order_arguments


def run(args: argparse.Namespace) -> int:
    """Succeed once the robots report that they know the order and have come to rest."""
    return fleet.order(args, stop=True)
