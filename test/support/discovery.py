"""Waits until a node can answer our clients.

A service is "ready" once the client has found the server. If the server has yet to find the client,
Fast DDS drops the reply after 0.1 s, and the call never ends.
"""

import time

from rcl_interfaces.srv import ListParameters

_RETRY = 0.5


def until_known_to(server, node, spin_until):
    """``server`` is the end of a node's full name, such as ``/a/planner``.

    A process learns of our clients in the order in which they were made. So once it answers a
    harmless call from a new client, it knows all the earlier ones.
    """

    def services():
        offered = node.get_service_names_and_types()
        return [name for name, _ in offered if name.endswith(f"{server}/list_parameters")]

    spin_until(services)
    probe = node.create_client(ListParameters, services()[0])
    calls, due = [], 0.0

    def is_answered():
        nonlocal due
        if probe.service_is_ready() and time.monotonic() > due:
            due = time.monotonic() + _RETRY
            calls.append(probe.call_async(ListParameters.Request()))
        return any(call.done() for call in calls)

    spin_until(is_answered)
