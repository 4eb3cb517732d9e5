"""Which of a bag's topics hold a robot's commands and its state."""

from __future__ import annotations

from ccpa_ros.files.text import FileError, PathLike

POSE, ODOMETRY = "geometry_msgs/msg/PoseStamped", "nav_msgs/msg/Odometry"
TWIST, TWIST_STAMPED = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
CRAZYFLIE = "crazyflie_interfaces/msg/Position"

_COMMANDS: dict[str, tuple[str, ...]] = {POSE: ("setpoint",), CRAZYFLIE: ("",)}
_COMMANDS |= dict.fromkeys((TWIST, TWIST_STAMPED), ("cmd_vel", "reference"))
"""For each type, the words of which a topic's name must have one to be taken for commands."""

_NO_STATE = ("setpoint", "goal", "measured_pose")
"""The last is the planner's copy of the state, which is in another frame than its commands."""


def choose_topics(
    path: PathLike,
    types: dict[str, str],
    robot: str | None,
    command: str | None,
    state: str | None,
) -> tuple[str, str]:
    """The two topics among ``types``, which maps each topic to its type. None means guess."""
    usable = sorted(topic for topic, kind in types.items() if kind in (*_COMMANDS, ODOMETRY))
    ours = [t for t in usable if robot is None or f"/{robot.strip('/')}/" in t]

    def one(named: str | None, kinds: tuple[str, ...], guesses: list[str], flag: str) -> str:
        if named is not None:
            guesses = [t for t in usable if t.strip("/") == named.strip("/") and types[t] in kinds]
        if len(guesses) == 1:
            return guesses[0]
        if guesses:
            problem = f"several topics fit ({', '.join(guesses)}); choose with --robot or {flag}"
        else:
            listed = ", ".join(usable) or "none"
            problem = f"no topic fits {flag}; its topics of poses and velocities are: {listed}"
        raise FileError(path, problem)

    commands = [t for t in ours if any(word in t for word in _COMMANDS.get(types[t], ()))]
    # A controller that follows setpoints may have had its own velocities recorded too.
    positions = [topic for topic in commands if types[topic] in (POSE, CRAZYFLIE)]
    # Of cmd_vel and its relays (cmd_vel_out, cmd_vel_nav), the planner sends the plain one.
    plain = [topic for topic in commands if topic.endswith("/cmd_vel")]
    guesses = positions or plain or commands
    command = one(command, (*_COMMANDS, ODOMETRY), guesses, "--setpoint-topic")

    rest = [t for t in ours if t != command and not any(word in t for word in _NO_STATE)]
    odometry, poses = ([t for t in rest if types[t] == kind] for kind in (ODOMETRY, POSE))
    return command, one(state, (ODOMETRY, POSE), odometry or poses, "--state-topic")
