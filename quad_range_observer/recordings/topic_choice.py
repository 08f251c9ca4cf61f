"""Which topics of a bag hold each sensor. Where there is doubt, the user is asked."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from quad_range_observer.errors import InputError
from quad_range_observer.navigation.measurements.link import link_id
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.recordings.bag import Bag
from quad_range_observer.sensors.drivers.aid_drivers import aid_layout, aid_topics
from quad_range_observer.sensors.drivers.beacon_drivers import BeaconAdapter
from quad_range_observer.sensors.drivers.difference_drivers import (
    difference_topics,
    is_difference_type,
)
from quad_range_observer.sensors.drivers.range_adapter import (
    RangeAdapter,
    names_topic,
    reported_with_ranges,
)
from quad_range_observer.sensors.drivers.range_drivers import is_bare_number, last_name, preset_for
from quad_range_observer.sensors.outputs.listing import first_few
from quad_range_observer.sensors.problems import ProblemLog

_MESSAGES_TO_SAMPLE = 200
_MAX_LISTED = 24


def find_topic(bag: Bag, name: str, given_as: str) -> str:
    """The topic that a name stands for. A relative name may leave out the namespace."""
    found = [topic for topic in bag.topics if topic.lstrip("/") == name.lstrip("/")]
    found = found or [topic for topic in bag.topics if names_topic(name, topic)]
    if len(found) != 1:
        state = "several topics named" if found else "no messages on"
        raise InputError(
            f"{bag.path} has {state} {name}; set {given_as} to one of "
            + listed_topics(bag, found or bag.topics)
        )
    return found[0]


def choose_aid_topics(bag: Bag, settings: Settings) -> dict[str, str]:
    """Those that the settings name. A bag's odometry may be its truth, so none is guessed."""
    named = aid_topics(settings).items()
    topics = {aid: find_topic(bag, name, f"{aid}.topic") for aid, name in named}
    for aid, topic in topics.items():
        aid_layout(aid, bag.topics[topic].type_name, settings)  # refuses a type that cannot be read
    return topics


def choose_beacon_topics(bag: Bag, settings: Settings) -> dict[str, str]:
    """That of each moving beacon which has one of its own."""
    topics = {}
    for beacon in settings.moving_beacons:
        topic = find_topic(bag, settings.beacon_topics[beacon], f"beacons.{beacon}.topic")
        if beacon not in reported_with_ranges(settings):
            BeaconAdapter(
                beacon, bag.topics[topic].type_name, settings
            )  # refuses what it cannot read
            topics[beacon] = topic
    return topics


def range_candidates(bag: Bag, settings: Settings) -> list[str]:
    """The topics that the settings name, or else all that may hold ranges, by their type."""
    chosen = settings.range
    if chosen.topics:
        return [find_topic(bag, name, "range.topics") for name in chosen.topics]
    # A downward rangefinder has the type of the ranges.
    aids = [name for name in (settings.odometry.topic, settings.altitude.topic) if name]
    types = {
        topic.name: topic.type_name
        for topic in bag.topics.values()
        if not any(names_topic(name, topic.name) for name in aids)
    }
    if chosen.type:
        return [name for name in types if last_name(types[name]) == last_name(chosen.type)]
    return [
        name
        for name, type_name in types.items()
        if preset_for(type_name)
        if not is_bare_number(type_name) or _may_be_a_distance(name, settings)
    ]


def difference_candidates(bag: Bag, settings: Settings) -> list[str]:
    """The topics that the settings name. With no topic named, those of a type with a preset."""
    chosen = settings.difference
    if chosen.topics or settings.range.topics:
        return [find_topic(bag, name, "difference.topics") for name in difference_topics(settings)]
    if settings.estimator == "augmented" and range_candidates(bag, settings):
        return []
    return [
        name
        for name, topic in bag.topics.items()
        if is_difference_type(topic.type_name)
        or (chosen.type and last_name(topic.type_name) == last_name(chosen.type))
    ]


def choose_difference_topics(bag: Bag, settings: Settings) -> list[str]:
    """Several leave no doubt if each has a listed tag in its name."""
    topics = difference_candidates(bag, settings)
    tagged = all(settings.tags.keys() & name.split("/") for name in topics)
    if len(topics) > 1 and not (settings.difference.topics or tagged):
        raise InputError(
            f"{bag.path} has several topics of differences; set difference.topics to those of this "
            f"vehicle, among {listed_topics(bag, topics)}"
        )
    return list(dict.fromkeys(topics))


def choose_range_topics(bag: Bag, settings: Settings) -> list[str]:
    """Several topics leave no doubt if they are of one type and no two name the same link."""
    differences = difference_candidates(bag, settings)
    candidates = [name for name in range_candidates(bag, settings) if name not in differences]
    if differences and not settings.range.topics:  # A rangefinder must not pass for a beacon.
        heard = _beacons_heard(bag, candidates, settings.updated({"range.topics": candidates}))
        if not (candidates := [topic for topic in candidates if heard[topic]]):
            return []
    if not (candidates or differences):
        raise InputError(
            f"{bag.path} has no topic of {settings.range.type or 'a known range type'}; set "
            f"range.topics, and for a new type range.value_field and range.id_field; "
            "for differences, set difference.topics. "
            f"Its topics are {listed_topics(bag, bag.topics)}"
        )
    if settings.range.topics or len(candidates) == 1:
        return list(dict.fromkeys(candidates))
    heard = _beacons_heard(bag, candidates, settings.updated({"range.topics": candidates}))
    kept = [topic for topic in candidates if heard[topic]]
    types = {bag.topics[topic].type_name for topic in kept}
    if len(types) == 1 and sum(map(len, heard.values())) == len(set().union(*heard.values())):
        return kept
    raise InputError(
        f"{bag.path} has several topics that may hold the ranges; set range.topics, and also "
        "range.topic_ids if each topic carries one beacon, or range.topic_tags if each carries one "
        "tag. The candidates are " + listed_topics(bag, kept or candidates)
    )


def _may_be_a_distance(topic: str, settings: Settings) -> bool:
    if any(word in topic.lower() for word in ("dist", "range")):
        return True
    return topic.rpartition("/")[2] in settings.beacon_ids or topic in settings.beacon_ids


def _beacons_heard(bag: Bag, topics: list[str], settings: Settings) -> dict[str, set[str]]:
    """The links to given beacons that each topic's first messages name."""
    heard: dict[str, set[str]] = {topic: set() for topic in topics}
    left = Counter({topic: min(bag.topics[topic].count, _MESSAGES_TO_SAMPLE) for topic in topics})
    unheard, beacons = ProblemLog(lambda _: None), settings.beacon_ids
    adapters = {
        topic: RangeAdapter(topic, bag.topics[topic].type_name, settings, unheard)
        for topic in topics
    }
    for _, topic, payload in bag.messages(topics) if topics else ():
        if not left:
            break
        if topic not in left:
            continue
        left -= Counter([topic])
        try:
            message = bag.decoder(topic)(payload)
            readings = adapters[topic].read(message, beacons) if message else []
        except InputError:
            del left[topic]  # another driver's type of the same name
            continue
        heard[topic].update(
            link_id(one.beacon, (one.tag or "") * bool(settings.tags))
            for one in readings
            if one.beacon in beacons or one.beacon_position is not None
        )
    return heard


def listed_topics(bag: Bag, topics: Iterable[str]) -> str:
    return first_few((f"{name} ({bag.topics[name].type_name})" for name in topics), _MAX_LISTED)
