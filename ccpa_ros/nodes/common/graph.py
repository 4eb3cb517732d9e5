"""The names of the fleet's topics and services, and their quality of service."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ccpa_ros.connection import names

FRAME = "map"

PLANS = names.of_fleet("plans")
DRAFTS = names.of_fleet("drafts")
STATUS = names.of_fleet("status")
SESSIONS = names.of_fleet("sessions")
CLAIMS = names.of_fleet("claims")
RELAYED = names.of_fleet("relayed")
KEEPOUT = names.of_fleet("keepout")
STOP = names.of_fleet("stop")
RESUME = names.of_fleet("resume")
REMOVE = names.of_fleet("remove")
MARKERS = names.of_fleet("markers")
DIAGNOSTICS = f"{names.namespace()}/diagnostics"
MEASURED_POSE = "measured_pose"
"""Under each robot's name."""

# A reader's depth counts the messages of all writers together.
_FLEET_DEPTH = 1024

LATCHED_OUT = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""One publisher for each robot, so that a late joiner gets each robot's newest message."""

LATCHED_IN = QoSProfile(depth=_FLEET_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)

GOSSIP = QoSProfile(depth=_FLEET_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
"""For what the protocol repeats by itself: repairing a lost message would hold up newer ones."""

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)

RELIABLE = QoSProfile(depth=10)

REPORTS = QoSProfile(depth=_FLEET_DEPTH)
"""For /diagnostics, on which all the robots of a process may report at once."""


def bid_service(robot: str) -> str:
    """Where ``robot`` takes invitations to an auction."""
    return names.of_robot(robot, "bid")


def heartbeats(robot: str) -> str:
    """Where ``robot`` takes its neighbours' heartbeats, and the answers to its claims."""
    return names.of_robot(robot, "heartbeats")
