"""One robot's agent, with everything that it publishes and serves."""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ccpa_ros.connection import names
from ccpa_ros.execution.braking import longest_stop
from ccpa_ros.flight.landing import Approach, Landing
from ccpa_ros.model.occupancy import OccupancyMap
from ccpa_ros.model.robot import Goal, Robot
from ccpa_ros.model.scenario import Scenario
from ccpa_ros.nodes.common.parameters import declare
from ccpa_ros.nodes.common.worker import Worker
from ccpa_ros.nodes.fleet.host import Host, new_incarnation
from ccpa_ros.nodes.fleet.reporting import RobotReporter
from ccpa_ros.nodes.fleet.robot_link import RobotLink
from ccpa_ros.nodes.fleet.tuning import Tunables
from ccpa_ros.nodes.planning.flight import Flight
from ccpa_ros.nodes.planning.goals import GoalServer
from ccpa_ros.nodes.robot.driver import Driver
from ccpa_ros.protocol.agent import LEFT, Agent
from ccpa_ros.protocol.events import Activity, Ending, Job, Message, Now, Result
from ccpa_ros.protocol.messages import PlanMessage

_REPORT_PERIOD = 0.2
_LONGEST_STOP = 1.0
"""Steady seconds beyond its longest stop that a leaving robot is given to come to rest."""

_Value = TypeVar("_Value")


class Workers(NamedTuple):
    """The planning threads of a process. A check must not wait behind another robot's search."""

    searches: Worker
    checks: Worker


class RobotPlanner:
    """The node /<robot>/planner.

    Attributes:
        agent: Its planner. A robot that leaves and joins again gets a new one.
    """

    def __init__(
        self, node: Node, scenario: Scenario, name: str, host: Host, workers: Workers
    ) -> None:
        self._node, self._scenario, self._host, self._workers = node, scenario, host, workers
        self.driver = Driver(node, scenario.robot(name), host.clock)
        self._tunables = Tunables(node, scenario.tuning, lambda *new: self.agent.configure(*new))
        self._flight = Flight(node, scenario, self.driver)
        self.agent = self._flight.start(self.driver.robot, self._agent_for)
        if declare(node, "start_stopped", False, "Hold the whole fleet until /ccpa/resume."):
            self.agent.order_stop(True, host.now())
        self._link = RobotLink(node, name, host.link, host.bidders, self._deliver)
        self._reporter = RobotReporter(node, name, self.driver.input.shared)
        self._goals = GoalServer(
            node, self.driver, self._request, self._cancel, lambda e: self._reporter.ended(e, True)
        )
        group = ReentrantCallbackGroup()
        node.create_service(
            Trigger, names.of_robot(name, "leave"), self._on_leave, callback_group=group
        )
        node.create_service(Trigger, names.of_robot(name, "join"), self._on_join)
        self._shown: PlanMessage | None = None
        self._failure = ""
        self._reported = -math.inf
        self._released: Future | None = None
        self._release_by = math.inf
        self._landing: Landing | None = None
        self._describe_body(scenario.robot(name))

    @property
    def machine(self) -> Agent:
        """See `Guest`."""
        return self.agent

    def close_areas(self, layer: OccupancyMap) -> None:
        """See `Agent.close_areas`."""
        self._safely(self.agent.close_areas, layer, self._host.now())
        self._host.wake(self)

    def receive(self, message: Message, now: Now) -> bool:
        """See `Guest`."""
        return bool(self._safely(self.agent.receive, message, now))

    def tick(self, now: Now) -> None:
        """See `Guest`."""
        agent = self.agent
        self._safely(self.driver.sense, agent, now)
        self._safely(agent.tick, now)
        self._safely(self._dispatch, now)
        if self._released is not None and not self._released.done():
            self._release(self._released, now)

    def leave(self, now: Now, is_final: bool = True) -> Future:
        """Brake or land, leave the fleet, and hand back control.

        The future's result is "" once all that is done, or else why a drone stays in the air,
        which it may do unless ``is_final``.
        """
        self._landing = self._flight.land(now, is_final)
        if self._released is None:
            self._released = Future()
            stop = longest_stop(self.agent.pilot.robot, self._tunables.settings)
            self._release_by = now.steady + stop + _LONGEST_STOP
            if self._landing is None:
                self.agent.leave(now)
            self._host.wake(self)
        return self._released

    @property
    def is_landing(self) -> bool:
        """Whether a drone that is leaving is still on its way down."""
        return self._landing is not None and self.driver.in_control

    def destroy(self) -> None:
        """Before the node is destroyed."""
        self._goals.destroy()
        self.driver.close()

    def _release(self, released: Future, now: Now) -> None:
        if (landing := self._landing) is None:
            is_done = not self.agent.pilot.is_moving(now) or now.steady > self._release_by
        elif landing.state is Approach.REFUSED:
            self._released = self._landing = None
            released.set_result(landing.problem)
            return
        else:
            is_done = landing.state is Approach.ENDED
        if is_done:
            self.driver.hand_back(now)
            released.set_result("")

    def _safely(self, call: Callable[..., _Value], *arguments: Any) -> _Value | None:
        """On an error, brake and keep streaming: a drone would fall if the process ended."""
        try:
            return call(*arguments)
        except Exception as error:
            if not self._failure:
                self._failure = f"the planner failed with {error!r}: call leave, then join"
                where = traceback.format_tb(error.__traceback__)
                self._node.get_logger().error("".join([f"{self._failure}\n", *where]))
                self.agent.leave(self._host.clock.now())
            return None

    def _agent_for(self, robot: Robot) -> Agent:
        robots = [robot if each.name == robot.name else each for each in self._scenario.robots]
        scenario = replace(self._scenario, robots=tuple(robots), tuning=self._tunables.tuning)
        settings, simulated = self._tunables.settings, self._host.clock.is_simulated
        return Agent(scenario, robot.name, new_incarnation(), settings, simulated)

    def _describe_body(self, listed: Robot) -> None:
        robot, log = self.driver.robot, self._node.get_logger()
        if robot.diameter != listed.diameter:
            log.info(f"planning with the diameter {robot.diameter:.3g} m, to cover the look-ahead")
        if robot.max_speed != listed.max_speed:
            log.info(f"planning with max_speed {robot.max_speed:.3g} m/s, which the base can keep")
        if not self._host.clock.is_simulated and robot.max_speed is None:
            log.warning("no max_speed: plans may ask for any speed, which a real robot cannot keep")

    def _dispatch(self, now: Now) -> None:
        agent = self.agent
        is_news = agent.committed is not self._shown
        endings = []
        for output in agent.drain():
            if isinstance(output, Job):
                worker = self._workers.checks if output.is_brief else self._workers.searches
                worker.submit(output.work, partial(self._finish, agent, output))
            elif isinstance(output, Ending):
                endings.append(output)
            else:
                self._link.send(output)
        if is_news and agent.committed is not None:
            self._reporter.show_path(agent.committed, now)
        self._shown = agent.committed
        for ending in (endings := self._flight.relay(endings, now)):
            self._goals.end(ending)
            # A refusal leaves the goal in force, and so its ending, as it was.
            in_force = self._flight.describe(agent.report(now)).ending
            refused = ending.result >= Result.INVALID and in_force != ending
            self._reporter.ended(ending, refused)
        if is_news or endings or now.steady - self._reported >= _REPORT_PERIOD:
            self._report(now)

    def _report(self, now: Now) -> None:
        self._reported, report = now.steady, self._flight.describe(self.agent.report(now))
        if self._failure or (self._released and not self.is_landing):
            reason = self._failure or LEFT
            report = replace(report, activity=Activity.HOLDING, reason=reason)
        elif self.driver.input.problem and report.lacks_odometry and report.reason:
            report = replace(report, reason=f"{report.reason}: {self.driver.input.problem}")
        others = {n: heard for n, heard in self.agent.audible(now).items() if n != self.agent.name}
        link = {
            "dropped": self._host.link.dropped,
            "stopped": str(report.is_stopped).lower(),
            "silent": " ".join(name for name, is_heard in others.items() if not is_heard),
            "heard": " ".join(name for name, is_heard in others.items() if is_heard),
            "localization_error": f"{self.agent.pilot.robot.localization_error or 0.0:g}",
        }
        self._reporter.update(report, link, now)
        self._goals.give_feedback(report)

    def _finish(self, agent: Agent, job: Job, result: Any) -> None:
        if isinstance(result, Exception):
            self._node.get_logger().error(f"planning failed: {result!r}")
        self._safely(agent.finish, job, result, self._host.now())
        self._host.wake(self)

    def _deliver(self, message: Message) -> bool:
        self._host.wake(self)
        return self.receive(message, self._host.now())

    def _request(self, goals: Sequence[Goal]) -> int | Ending:
        self._host.wake(self)
        self._reporter.forget_refusal()
        number = self._safely(self._flight.request, self.agent, goals, self._host.now())
        return number or Ending(-1, Result.SHUT_DOWN, self._failure)

    def _cancel(self, request: int) -> None:
        # It may have just been pre-empted, and its successor must not be cancelled in its place.
        self._safely(self._dispatch, now := self._host.now())
        if self._goals.is_open(request):
            self._safely(self.agent.cancel, now)
            self._host.wake(self)

    async def _on_leave(self, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        why = await self.leave(self._host.now(), is_final=False)
        reply.success = not why
        reply.message = why or "the robot has left the fleet and gets no commands"
        return reply

    def _on_join(self, _: Trigger.Request, reply: Trigger.Response) -> Trigger.Response:
        robot, position = self.driver.robot, self.driver.position
        timeout = self._tunables.settings.odometry_timeout
        if self.driver.in_control:
            reply.message = "the robot has not left the fleet"
        elif position is None or not self.driver.is_sighted(timeout, self._host.now()):
            reply.message = "the robot has no recent odometry"
        else:
            # The caller vouches for where the robot is now, in place of the scenario's start.
            here = position[: robot.plant.dimension]
            former = self.agent
            self.agent = self._flight.start(replace(robot, start=here, goals=()), self._agent_for)
            self.agent.inherit(former)
            self._released, self._failure = None, ""
            self._landing = None
            self.driver.take_control()
            reply.success, reply.message = True, "the robot is joining the fleet where it stands"
        return reply
