"""Which topics of a bag hold the IMU. Where there is doubt, the user is asked."""

from __future__ import annotations

import difflib
from contextlib import suppress
from itertools import islice

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.settings import UNUSED, Settings
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.recordings.topic_choice import find_topic, listed_topics
from quad_range_observer.sensors.drivers.imu_drivers import (
    ACCEL,
    ATTITUDE,
    GYRO,
    STANDARD_IMU_TYPE,
    ImuAdapter,
    imu_layout,
    imu_topics,
    is_whole_imu,
    px4_attitude_topic,
)
from quad_range_observer.sensors.drivers.range_drivers import last_name

_MESSAGES_TO_SAMPLE = 200
NO_IMU = (
    f"no topic is a {STANDARD_IMU_TYPE} or a SensorCombined; for another type, set imu.topic, "
    "imu.accel_field and imu.gyro_field; for ranges alone, set imu.topic to none, and for a ground "
    "robot with wheels also odometry.topic to the odometry's topic"
)


def imu_candidates(bag: Bag, settings: Settings) -> list[str]:
    """The topics that may hold the accelerometer, by their type. The standard type goes first."""
    stated, taken = settings.imu.type, _named(bag, settings, GYRO, ATTITUDE).values()
    types = {name: topic.type_name for name, topic in bag.topics.items() if name not in taken}
    if stated:
        return [name for name in types if last_name(types[name]) == last_name(stated)]
    names = [name for name in types if is_whole_imu(types[name])]
    return sorted(names, key=lambda name: types[name] != STANDARD_IMU_TYPE)


def with_imu_if_any(bag: Bag, settings: Settings) -> Settings:
    """`imu.topic` is none if the bag has no IMU, and no setting asks for one or for odometry."""
    named = any(name.startswith(("imu.", "odometry.topic")) for name in settings.stated)
    return settings if named or imu_candidates(bag, settings) else settings.updated({ACCEL: UNUSED})


def choose_imu_topics(bag: Bag, settings: Settings) -> dict[str, str]:
    """The topic of each part of the IMU that has one."""
    if not settings.has_imu:
        return {}
    topics = _named(bag, settings, ACCEL, GYRO, ATTITUDE)
    if ACCEL not in topics:
        topics = {ACCEL: _only_candidate(bag, settings)} | topics
    if len(set(topics.values())) < len(topics):
        raise InputError(f"the IMU's topics are {', '.join(topics.values())}; give each once")
    if not settings.imu.attitude_topic:
        types = {name: topic.type_name for name, topic in bag.topics.items()}
        if found := px4_attitude_topic(topics[ACCEL], types[topics[ACCEL]], types.items()):
            topics[ATTITUDE] = found
    for part, name in topics.items():
        try:
            imu_layout(part, bag.topics[name].type_name, settings.updated(topics))
        except InputError as error:
            candidates = listed_topics(bag, imu_candidates(bag, settings))
            offer = f". The IMU topics are {candidates}" if candidates else ""
            raise InputError(f"on {name}, {error}{offer}") from None
    return topics


def split_imus(bag: Bag, settings: Settings) -> dict[str, str]:
    """For each topic with only an acceleration, the nearest by name with only an angular rate."""
    candidates = imu_candidates(bag, settings)
    if len(candidates) < 2:
        return {}
    filled = {name: _filled(bag, name, settings) for name in candidates}
    gyros = [name for name in candidates if filled[name] == {GYRO}]
    return {
        name: difflib.get_close_matches(name, gyros, n=1, cutoff=0)[0]
        for name in candidates
        if gyros and filled[name] == {ACCEL}
    }


def split_advice(accel: str, gyro: str) -> str:
    return (
        f"{accel} has only an acceleration, and {gyro} only an angular rate; set imu.topic to the "
        "first and imu.gyro_topic to the second"
    )


def _named(bag: Bag, settings: Settings, *parts: str) -> dict[str, str]:
    named = imu_topics(settings)
    return {part: find_topic(bag, named[part], part) for part in parts if named.get(part)}


def _only_candidate(bag: Bag, settings: Settings) -> str:
    candidates = imu_candidates(bag, settings)
    if not candidates:
        raise InputError(f"{bag.path} has no IMU: {NO_IMU} (`inspect` lists the topics)")
    standard = [name for name in candidates if bag.topics[name].type_name == STANDARD_IMU_TYPE]
    if len(standard or candidates) == 1:
        return candidates[0]
    choice = f"set imu.topic to one of {listed_topics(bag, candidates)}"
    for pair in split_imus(bag, settings).items():
        choice = split_advice(*pair) + f", or {choice}" * (len(candidates) > 2)
        break
    raise InputError(f"{bag.path} has several IMU topics; {choice}")


def _filled(bag: Bag, topic: str, settings: Settings) -> set[str]:
    """The parts that are not all zero in its first messages."""
    filled: set[str] = set()
    with suppress(InputError):
        whole = settings.updated({GYRO: "", ATTITUDE: ""})
        adapter, decode = ImuAdapter(ACCEL, bag.topics[topic].type_name, whole), bag.decoder(topic)
        for _, _, payload in islice(bag.messages({topic}), _MESSAGES_TO_SAMPLE):
            if (message := decode(payload)) is not None:
                reading = adapter.read(message)
                vectors = {ACCEL: reading.force, GYRO: reading.rate}
                filled |= {part for part, vector in vectors.items() if any(vector)}
    return filled
