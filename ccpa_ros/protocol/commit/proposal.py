"""An agreed draft, joined to the course that the robot is on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccpa_ros.execution.course import Course
from ccpa_ros.model.goals import arrival_times, settling_time
from ccpa_ros.model.plan import Plan
from ccpa_ros.model.trajectory import Trajectory
from ccpa_ros.protocol.commit.negotiation import Assignment
from ccpa_ros.safety.detect import find_conflicts
from ccpa_ros.safety.limits import broken_limit
from ccpa_ros.safety.rules import Body, Rules


@dataclass(frozen=True, eq=False)
class Proposal:
    """Times are on the shared clock.

    Attributes:
        course: What the robot would follow.
        body: The same for the detector.
        arrivals: When it would meet each goal of its task, if at all.
        finish_time: When it would have settled.
        flaw: Why the robot cannot follow it, even if it were alone; or "".
    """

    course: Course
    body: Body
    arrivals: list[float | None]
    finish_time: float
    flaw: str


def propose(
    assignment: Assignment, draft: Plan, rules: Rules, start: float, time: float, tolerance: float
) -> Proposal:
    """Branch ``draft`` off the course at ``start``, with moments worked out for that very time."""
    task, course, belief = assignment.task, assignment.course, assignment.belief
    ahead = Trajectory(belief.plant, draft, belief.state(start))
    joined = course.branch(belief, draft, start, time)
    body = Body.of(task.robot, joined.forecast)
    arrivals = [t if t is None else start + t for t in arrival_times(ahead, task.goals, tolerance)]
    settled = settling_time(joined.forecast, joined.forecast.means[-1], tolerance / 4)
    flaw = ""
    if np.abs(draft.positions[0] - course.plan.setpoint(start)).max() > 1e-5:
        flaw = f"the draft of {body.name} does not begin at its setpoint"
    elif key := broken_limit(replace(task, state=ahead.initial), draft):
        flaw = f"the draft of {body.name} exceeds {key}"
    elif found := find_conflicts([body], rules, body.name, start, 1e-2):
        flaw = str(replace(found[0], t=found[0].t - start))
    return Proposal(joined, body, arrivals, max(start, settled, *filter(None, arrivals)), flaw)
