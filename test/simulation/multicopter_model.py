"""The quadcopter of worlds/multicopter.sdf as a rigid body, with every number read from there.

It checks the world's numbers, and is no substitute for a run of Gazebo. The controller is that
of Lee, Leok and McClamroch, with the gains in the units that MulticopterVelocityControl takes.
"""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from quad_range_observer.geometry import rotation, vectors

WORLD = Path(__file__).parents[2] / "worlds" / "multicopter.sdf"


def numbers(element, path):
    return np.array(element.findtext(path).split(), dtype=float)


class Multicopter:
    def __init__(self):
        world = ElementTree.parse(WORLD).find("world")
        model = world.find("model[@name='drone']")
        control = model.find("plugin[@name='gz::sim::systems::MulticopterVelocityControl']")
        motors = model.findall("plugin[@name='gz::sim::systems::MulticopterMotorModel']")
        motors.sort(key=lambda motor: int(motor.findtext("actuator_number")))

        def each(elements, tag):
            return np.array([numbers(element, tag)[0] for element in elements])

        def wrench_per_squared_speed(links, lift, moment, direction):
            x, y = np.array([numbers(model, f"link[@name='{n}']/pose")[:2] for n in links]).T
            return np.array([y * lift, -x * lift, -direction * moment * lift, lift])

        # The controller's belief and the motors' effect are read apart, so that a mismatch shows.
        rotors = control.findall("rotorConfiguration/rotor")
        believed = wrench_per_squared_speed(
            [model.findtext(f"joint[@name='{r.findtext('jointName')}']/child") for r in rotors],
            *(each(rotors, tag) for tag in ("forceConstant", "momentConstant", "direction")),
        )
        self._mixer = np.linalg.inv(believed)
        self._effect = wrench_per_squared_speed(
            [motor.findtext("linkName") for motor in motors],
            each(motors, "motorConstant"),
            each(motors, "momentConstant"),
            np.array([{"ccw": 1, "cw": -1}[m.findtext("turningDirection")] for m in motors]),
        )
        self.step_s = numbers(world, "physics/max_step_size")[0]
        self.top_speeds = each(motors, "maxRotVelocity")
        self._kept_up = np.exp(-self.step_s / each(motors, "timeConstantUp"))
        self._kept_down = np.exp(-self.step_s / each(motors, "timeConstantDown"))
        self._drag = each(motors, "rotorDragCoefficient")
        self._gravity = numbers(world, "gravity")
        self.mass = each(model.findall("link"), "inertial/mass").sum()
        inertia = model.find("link[@name='base_link']/inertial/inertia")
        self._inertia = np.array([numbers(inertia, tag)[0] for tag in ("ixx", "iyy", "izz")])
        self.velocity_gain = numbers(control, "velocityGain")
        self._attitude_gain = numbers(control, "attitudeGain")
        self._rate_gain = numbers(control, "angularRateGain")
        self._acceleration_limit = numbers(control, "maximumLinearAcceleration")

        self.position = numbers(model, "pose")[:3]
        self.floor = self.position[2]
        self.orientation = rotation.IDENTITY
        self.velocity, self.acceleration, self.rate = np.zeros((3, 3))
        self.speeds = np.zeros(len(motors))

    def step(self, velocity_body, yaw_rate):
        axes = rotation.to_matrix(self.orientation)
        up = axes[:, 2]
        wrench = self._effect @ self.speeds**2
        drag = -(self._drag @ self.speeds) * (self.velocity - (self.velocity @ up) * up)
        wanted = np.minimum(self._wanted_speeds(axes, velocity_body, yaw_rate), self.top_speeds)
        kept = np.where(wanted > self.speeds, self._kept_up, self._kept_down)
        self.speeds = wanted + kept * (self.speeds - wanted)

        self.acceleration = (wrench[3] * up + drag) / self.mass + self._gravity
        if self.position[2] <= self.floor and self.acceleration[2] < 0:
            self.velocity, self.acceleration = np.zeros((2, 3))
            return
        torque = wrench[:3] - vectors.cross(self.rate, self._inertia * self.rate)
        self.rate = self.rate + self.step_s * torque / self._inertia
        self.velocity = self.velocity + self.step_s * self.acceleration
        self.position = self.position + self.step_s * self.velocity
        turn = rotation.from_rotvec(*(self.step_s * self.rate).tolist())
        self.orientation = rotation.multiply(self.orientation, turn)

    def _wanted_speeds(self, axes, velocity_body, yaw_rate):
        push = self.velocity_gain * (axes @ velocity_body - self.velocity) / self.mass
        lift = push.clip(-self._acceleration_limit, self._acceleration_limit) - self._gravity
        up = lift / math.hypot(*lift)
        left = np.array(vectors.cross(up, axes[:, 0]))
        left /= math.hypot(*left)
        error = np.array([vectors.cross(left, up), left, up]) @ axes
        angle_error = (error - error.T)[(2, 0, 1), (1, 2, 0)] / 2
        rate_error = self.rate - yaw_rate * error[2]
        torque = -self._attitude_gain * angle_error - self._rate_gain * rate_error
        thrust = self.mass * lift @ axes[:, 2]
        return np.sqrt((self._mixer @ (*torque, thrust)).clip(0))
