"""Robots in simulators that we did not write, behind one interface.

Each has ``period`` in s, the message types ``command`` and ``state``, true ``positions`` (n, d),
`step` for one period of commands, and `reported` for what robot i says of itself.
"""

import numpy as np
import yaml
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry


class Wheeled:
    """ir-sim's bases, which saturate in speed and acceleration and know nothing of our model."""

    period, command, state, topics = 0.02, TwistStamped, Odometry, ("cmd_vel", "odom")
    kinematics, top, acceleration = "", (), ()
    sigma, memory = 0.0, 15.0

    def __init__(self, starts, rng, folder):
        import irsim

        self._rng, self.stated_sigma = rng, self.sigma
        robots = [
            {
                "kinematics": {"name": self.kinematics},
                "shape": {"name": "circle", "radius": 0.25},
                "state": [*map(float, start), float(rng.uniform(-np.pi, np.pi))],
                "goal": [99.0, 99.0, 0.0],
                "vel_max": list(self.top),
                "vel_min": [-each for each in self.top],
                "acce": list(self.acceleration),
            }
            for start in starts
        ]
        world = {"step_time": self.period, "collision_mode": "unobstructed"}
        file = folder / "irsim.yaml"
        file.write_text(yaml.safe_dump({"world": world, "robot": robots}))
        self._env = irsim.make(str(file), headless=True, log_level="CRITICAL")
        self._errors = self.sigma * rng.normal(size=(len(starts), 2))

    @property
    def positions(self):
        return np.array([robot.state[:2, 0] for robot in self._env.robot_list])

    @property
    def headings(self):
        return np.array([robot.state[2, 0] for robot in self._env.robot_list])

    def step(self, commands):
        for robot, message in zip(self._env.robot_list, commands, strict=True):
            twist = (message or self.command()).twist
            parts = [twist.linear.x, twist.linear.y][: len(self.top) - 1]
            robot.step(np.array([[*parts, twist.angular.z]]).T, sensor_step=False)
        kept = np.exp(-self.period / self.memory)
        shocks = self._rng.normal(size=self._errors.shape)
        self._errors = kept * self._errors + self.sigma * np.sqrt(1 - kept**2) * shocks

    def reported(self, index, message):
        x, y, yaw = self._env.robot_list[index].state[:3, 0].tolist()
        at, turn = message.pose.pose.position, message.pose.pose.orientation
        at.x, at.y = (self._errors[index] + [x, y]).tolist()
        turn.z, turn.w = float(np.sin(yaw / 2)), float(np.cos(yaw / 2))
        message.pose.covariance[[0, 7]] = self.stated_sigma**2


class Wandering(Wheeled):
    """Holonomic, 1 m/s² on each axis. Its localiser is 5 cm off for 15 s at a time, and says so."""

    kinematics, top, acceleration = "omni_angular", (0.7, 0.7, 3.0), (1.0, 1.0, 3.2)
    sigma = 0.05


class SlowBase(Wheeled):
    """A differential drive with 0.5 m/s² and 3.2 rad/s², and perfect odometry."""

    kinematics, top, acceleration = "diff", (0.7, 3.0), (0.5, 3.2)


class Windblown:
    """rotorpy's Crazyflie under its SE3 controller, in a level wind of 2 m/s."""

    period, command, state, topics = 0.05, PoseStamped, PoseStamped, ("setpoint", "pose")
    wind_speed, sensor_noise, control_period = 2.0, 0.003, 0.01

    def __init__(self, starts, rng, _folder):
        from rotorpy.controllers.quadrotor_control import SE3Control
        from rotorpy.vehicles.crazyflie_params import quad_params
        from rotorpy.vehicles.multirotor import Multirotor

        self._rng, angle = rng, rng.uniform(0, 2 * np.pi)
        # The motors' noise comes from numpy's global generator.
        np.random.seed(rng.integers(2**31))
        one_step = {"method": "RK23", "first_step": self.control_period, "rtol": 1e-2}
        self._vehicle = Multirotor(quad_params, integrator_kwargs=one_step)
        self._controller = SE3Control(quad_params)
        wind = self.wind_speed * np.array([np.cos(angle), np.sin(angle), 0])
        hover = {**self._vehicle.initial_state, "wind": wind}
        self._targets = np.array(starts, dtype=float)
        self._states = [{**hover, "x": start.copy()} for start in self._targets]
        for _ in range(round(2 / self.period)):
            self.step([None] * len(starts))

    @property
    def positions(self):
        return np.array([state["x"] for state in self._states])

    def step(self, commands):
        for index, message in enumerate(commands):
            if message is not None:
                at = message.pose.position
                self._targets[index] = at.x, at.y, at.z
            still = dict.fromkeys(("x_dot", "x_ddot", "x_dddot", "x_ddddot"), np.zeros(3))
            flat = {**still, "x": self._targets[index], "yaw": 0.0, "yaw_dot": 0.0}
            state = self._states[index]
            for _ in range(round(self.period / self.control_period)):
                control = self._controller.update(0.0, state, flat)
                state = self._vehicle.step(state, control, self.control_period)
            self._states[index] = state

    def reported(self, index, message):
        state, at, turn = self._states[index], message.pose.position, message.pose.orientation
        at.x, at.y, at.z = (state["x"] + self.sensor_noise * self._rng.normal(size=3)).tolist()
        turn.x, turn.y, turn.z, turn.w = state["q"].tolist()


SIMULATORS = {"localizer": Wandering, "slow_base": SlowBase, "wind": Windblown}
