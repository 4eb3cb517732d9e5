"""`ccpa resume`: let a stopped fleet go on."""

from __future__ import annotations

import argparse

from ccpa_ros.cli import fleet

add_arguments = fleet.add_order_arguments


def run(args: argparse.Namespace) -> int:
    """Succeed once no robot reports a stop order any more."""
    return fleet.order(args, stop=False)
