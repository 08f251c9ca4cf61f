"""A DDS domain of one's own on this machine, so that a demo or a test cannot reach a robot."""

from __future__ import annotations

import os
import socket

from quad_range_observer.errors import InputError

# Higher domains have ports in the range that Linux hands out at random.
_DOMAINS = 101
_claims: list[socket.socket] = []


def enter_private_domain() -> None:
    """Set the environment of this process and its children. Call it before `rclpy.init`."""
    os.environ["ROS_DOMAIN_ID"] = str(_claim_domain())
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)


def _claim_domain() -> int:
    """A domain with no participant. A bound TCP port, which DDS does not use, marks it as ours."""
    for offset in range(_DOMAINS):
        domain = 1 + (os.getpid() + offset) % _DOMAINS
        first_participant = ("127.0.0.1", 7410 + 250 * domain)
        claim = socket.socket()
        try:
            claim.bind(first_participant)
            with socket.socket(type=socket.SOCK_DGRAM) as trial:
                trial.bind(first_participant)
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return domain
    raise InputError("no DDS domain is free on 127.0.0.1; check that the loopback device is up")
