"""Drones on the test's own node that behave as the source of their stacks says.

They share no code with the package. Each has gravity, a ground, and a position loop.
"""

import time

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from support.live_fleet import seconds

GAIN, DAMPING = 9.0, 4.5
TICK, STEPS = 0.02, 4


class Quadrotor:
    """Stands on the ground at z = 0. ``track`` has rows of time, x, y and z in the shared frame."""

    def __init__(self, name, x, y):
        self.name, self.now, self.stamp = name, 0.0, None
        self.position, self.velocity = np.array([x, y, 0.0]), np.zeros(3)
        self.track, self.hardest_touchdown, self.longest_fall = [], 0.0, 0.0
        self.motors_on, self._falling = False, 0.0

    def step(self, h):
        self.now += h
        target = self.target()
        self.motors_on = target is not None
        if self.motors_on:
            push = GAIN * (target - self.position) - DAMPING * self.velocity
        else:
            push = np.array([0.0, 0.0, -9.81])
        self._falling = self._falling + h if self.position[2] > 0.01 and not self.motors_on else 0
        self.longest_fall = max(self.longest_fall, self._falling)
        self.velocity += push * h
        if self.position[2] + self.velocity[2] * h <= 0:
            if self.position[2] > 0:
                self.hardest_touchdown = max(self.hardest_touchdown, np.linalg.norm(self.velocity))
            self.position[2], self.velocity = 0.0, np.zeros(3)
        self.position += self.velocity * h

    def fill(self, message, pose, stamp, origin):
        message.header.stamp, message.header.frame_id = stamp, "map"
        pose.position.x, pose.position.y, pose.position.z = (self.position - origin).tolist()
        return message


class Px4(Quadrotor):
    """PX4 behind MAVROS. Its frame begins where it was switched on, on the ground.

    Offboard mode needs a stream first and for ever after. Armed, it takes off once the setpoint is
    above it, and its motors need seconds to come up.
    """

    SPOOL_UP, OFFBOARD_LOSS = 2.0, 1.0

    def __init__(self, node, name, x, y):
        super().__init__(name, x, y)
        self._origin, self._setpoint, self._heard = self.position.copy(), None, -np.inf
        self._wanted_since, self.is_offboard, self.failsafe_height = None, False, None
        topic = f"/{name}/mavros/setpoint_position/local"
        node.create_subscription(PoseStamped, topic, self._hear, qos_profile_sensor_data)
        topic = f"/{name}/mavros/local_position/odom"
        self._odometry = node.create_publisher(Odometry, topic, qos_profile_sensor_data)
        self.variance = 0.0

    def arm_in_offboard(self):
        """Whether it was accepted."""
        self.is_offboard = self.now - self._heard < self.OFFBOARD_LOSS
        return self.is_offboard

    def target(self):
        if self.is_offboard and self.now - self._heard > self.OFFBOARD_LOSS:
            self.is_offboard, self.failsafe_height = False, self.position[2]
        if not self.is_offboard:
            return None
        if self._wanted_since is None and self._setpoint[2] > self.position[2]:
            self._wanted_since = self.now
        is_up = self._wanted_since is not None and self.now > self._wanted_since + self.SPOOL_UP
        return self._setpoint if is_up else None

    def report(self, stamp):
        message = Odometry()
        message.pose.covariance[[0, 7, 14]] = self.variance
        self._odometry.publish(self.fill(message, message.pose.pose, stamp, self._origin))

    def _hear(self, message):
        at, self.stamp = message.pose.position, seconds(message.header.stamp)
        self._setpoint, self._heard = np.add(self._origin, [at.x, at.y, at.z]), self.now


class Crazyflie(Quadrotor):
    """The firmware's commander behind Crazyswarm2's server.

    A streamed setpoint outranks the onboard planner, and stops it. After notify_setpoints_stop the
    planner speaks again, and a stopped one turns the motors off. So does a stream 2 s old.
    """

    def __init__(self, node, name, x, y):
        from crazyflie_interfaces.msg import Position
        from crazyflie_interfaces.srv import Land, NotifySetpointsStop

        super().__init__(name, x, y)
        self._streamed = self._landing = None
        self._reports, self.yaw, self.is_locked = 0, None, False
        node.create_subscription(Position, f"/{name}/cmd_position", self._hear, 10)
        node.create_service(Land, f"/{name}/land", self._land)
        node.create_service(NotifySetpointsStop, f"/{name}/notify_setpoints_stop", self._relax)
        self._pose = node.create_publisher(PoseStamped, f"/{name}/pose", 10)

    def target(self):
        if self._streamed is not None:
            self.is_locked |= self.now - self._streamed[0] > 2.0
            return None if self.is_locked else self._streamed[1]
        if self._landing is None or self.is_locked:
            return None
        began, duration, start, height = self._landing
        share = min((self.now - began) / duration, 1.0)
        self._landing = self._landing if share < 1 else None
        # It is given velocity and acceleration too, so it follows without this loop's lag.
        sinking = (height - start[2]) * 140 * (share * (1 - share)) ** 3 / duration
        eased = share**4 * (35 - 84 * share + 70 * share**2 - 20 * share**3)
        return np.add(start, [0, 0, (height - start[2]) * eased + sinking * DAMPING / GAIN])

    def report(self, stamp):
        self._reports += 1
        if self._reports % 5 == 0:  # 10 Hz
            message = PoseStamped()
            message.pose.orientation.z, message.pose.orientation.w = np.sin(1.0), np.cos(1.0)
            self._pose.publish(self.fill(message, message.pose, stamp, np.zeros(3)))

    def _hear(self, message):
        self._streamed = self.now, np.array([message.x, message.y, message.z])
        self._landing, self.yaw, self.stamp = None, message.yaw, seconds(message.header.stamp)

    def _land(self, request, reply):
        if self._landing is None:
            duration = seconds(request.duration)
            self._landing = self.now, duration, self.position.copy(), request.height
        return reply

    def _relax(self, _, reply):
        self._streamed = self.stamp = None
        return reply


class Airfield:
    """Publishes /clock, and lets it wait for planners that are short of processor time."""

    def __init__(self, node, drones, speed=3.0):
        self.drones, self._ticks, self._ticked = drones, 0, time.monotonic()
        self._clock = node.create_publisher(Clock, "/clock", 10)
        node.create_timer(TICK / speed, self._tick)

    def heights(self):
        return [drone.position[2] for drone in self.drones]

    def closest(self, downwash=0.0):
        """Between the first two drones' centres, each swept down by ``downwash``, in m."""
        offsets = np.array(self.drones[0].track)[:, 1:] - np.array(self.drones[1].track)[:, 1:]
        offsets[:, 2] = np.maximum(np.abs(offsets[:, 2]) - downwash, 0.0)
        return np.linalg.norm(offsets, axis=1).min()

    def _tick(self):
        ages = [drone.now - drone.stamp for drone in self.drones if drone.stamp is not None]
        if any(0.07 < age < 0.12 for age in ages) and time.monotonic() < self._ticked + 0.2:
            return
        self._ticks, self._ticked = self._ticks + 1, time.monotonic()
        stamp = Time(nanoseconds=round(self._ticks * TICK * 1e9)).to_msg()
        for drone in self.drones:
            for _ in range(STEPS):
                drone.step(TICK / STEPS)
            drone.track.append([drone.now, *drone.position])
            drone.report(stamp)
        self._clock.publish(Clock(clock=stamp))
