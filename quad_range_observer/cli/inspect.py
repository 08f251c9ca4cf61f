"""`inspect`: what a bag holds, what is suspicious in it, and a parameter file to start from."""

from __future__ import annotations

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

from quad_range_observer.cli.console import for_terminal, print_table, print_warning
from quad_range_observer.cli.settings_options import (
    add_message_path_option,
    add_settings_options,
    settings_files,
    settings_from,
    stated_parameters,
)
from quad_range_observer.errors import InputError
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.settings import UNUSED
from quad_range_observer.recordings.bag import Bag, open_bag
from quad_range_observer.recordings.bag_source import BagSource, static_topics
from quad_range_observer.recordings.csv_source import is_csv_folder
from quad_range_observer.recordings.imu_choice import NO_IMU
from quad_range_observer.recordings.output import staged_output
from quad_range_observer.recordings.survey import TopicSurvey, survey_bag
from quad_range_observer.recordings.topic_choice import choose_range_topics
from quad_range_observer.sensors.drivers.aid_drivers import ALTITUDE, ODOMETRY, aid_preset
from quad_range_observer.sensors.drivers.beacon_drivers import beacon_preset
from quad_range_observer.sensors.drivers.difference_drivers import is_log_block
from quad_range_observer.sensors.drivers.imu_drivers import ACCEL, ATTITUDE, GYRO
from quad_range_observer.sensors.files.parameter_file import format_parameter_file
from quad_range_observer.sensors.inputs.mountings import described
from quad_range_observer.sensors.outputs.listing import counted, first_few

Imus = list[dict[str, TopicSurvey]]
_IMU_ROLES = {ACCEL: "IMU", GYRO: "gyro", ATTITUDE: "attitude"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", type=Path, metavar="BAG", help="a ROS 2 or ROS 1 bag")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help="the parameter file to write (default: NAME.params.yaml here, unless it exists)",
    )
    add_settings_options(parser)
    add_message_path_option(parser)


def run(arguments: argparse.Namespace) -> int:
    if is_csv_folder(arguments.bag):
        raise InputError(
            f"{arguments.bag} is a CSV folder, not a bag; `replay` checks it as it runs"
        )
    settings = settings_from(arguments)
    with open_bag(arguments.bag, on_notice=print_warning, message_paths=arguments.msg_path) as bag:
        mountings, unmounted = _mountings(bag, settings)
        mounted = settings.updated(mountings | {"mountings_from_tf": False})
        imus, ranges, aids, findings, moving = survey_bag(bag, mounted)
        findings += unmounted
        _print_topics(bag, imus, ranges, aids | {f"beacon {k}": one for k, one in moving.items()})
        _print_beacons(ranges)
        if mountings:
            print(f"\nMountings {for_terminal(described(mountings))}.")
        findings += _findings(imus, ranges, aids, settings)
        print("\nFindings" if findings else "\nNothing suspicious was found.")
        for finding in findings:
            print(f"- {for_terminal(finding)}")
        offers = _unused_aids(bag, ranges, aids) + _unused_positions(bag, ranges, settings)
        if static_topics(bag) and not settings.mountings_from_tf:
            offers.append(
                "/tf_static could give the sensors' mountings; if so, set mountings_from_tf to true"
            )
        for offer in offers:
            print(f"\n{for_terminal(offer)}.")
        draft = _draft(bag, imus, ranges, findings + offers, settings)
    name = bag.path.resolve().name if bag.path.is_dir() else bag.path.stem
    target = arguments.out or Path(f"{name}.params.yaml")
    if arguments.out is None and target.exists():
        print(f"\nKept {for_terminal(str(target))} as it is; give --out FILE for a new draft.")
        return 0
    inputs = [*bag.files, bag.path / "metadata.yaml", *settings_files(arguments, settings)]
    verb = "Replaced" if target.exists() else "Wrote"
    with staged_output(target, inputs=inputs) as file:
        file.write_text(draft, encoding="utf-8", errors="replace")
    print(f"\n{verb} {for_terminal(str(target))}, a parameter file to start from.")
    return 0


def _mountings(bag: Bag, settings: Settings) -> tuple[dict[str, Any], list[str]]:
    """Those that the settings ask /tf_static for, or why it does not give them."""
    try:
        return BagSource(bag, settings).mountings if settings.mountings_from_tf else {}, []
    except InputError as error:
        return {}, [f"the mountings are not read: {error}"]


def _print_topics(
    bag: Bag, imus: Imus, ranges: list[TopicSurvey], aids: dict[str, TopicSurvey]
) -> None:
    print(for_terminal(f"{bag.path}: ROS {1 if bag.is_ros1 else 2} bag, {bag.duration_s:.1f} s"))
    roles = {one.name: (_IMU_ROLES[part], one) for imu in imus for part, one in imu.items()}
    roles |= {
        one.name: ("differences" if one.holds_differences else "ranges", one) for one in ranges
    }
    roles |= {one.name: (aid, one) for aid, one in aids.items()}
    rows = [["topic", "type", "messages", "Hz", "use", "longest gap", "clock offset"]]
    for topic in bag.topics.values():
        rate = f"{topic.count / bag.duration_s:.1f}" if bag.duration_s > 1e-3 else ""
        rows.append([topic.name, topic.type_name, str(topic.count), rate])
        if topic.name in roles:
            role, survey = roles[topic.name]
            offset = "no stamp" if survey.delay_s is None else f"{survey.delay_s:+.3f} s"
            rows[-1] += [role, f"{survey.longest_gap_s:.3f} s", offset]
    print()
    print_table(rows)


def _print_beacons(ranges: list[TopicSurvey]) -> None:
    rows = [["range topic", "beacon", "ranges", "shortest", "longest", "position sent"]]
    for survey in ranges:
        for name, beacon in survey.beacons.items():
            sent = ", ".join(f"{x:.3f}" for x in beacon.position or ())
            sent += ", and moving" * beacon.moves
            label = "(the topic)" if name == survey.name else name
            extremes = (f"{range_m:.2f} m" for range_m in (beacon.least_m, beacon.greatest_m))
            rows.append([survey.name, label, str(beacon.count), *extremes, sent])
    if len(rows) > 1:
        print()
        print_table(rows)
        if any(survey.holds_differences and survey.beacons for survey in ranges):
            print("A difference counts for both of its beacons, with opposite signs.")


def _findings(
    imus: Imus,
    ranges: list[TopicSurvey],
    aids: dict[str, TopicSurvey],
    settings: Settings,
) -> list[str]:
    findings = []
    if not (imus or settings.imu.topic):
        findings.append(f"the bag has no IMU: {NO_IMU}")
    if len(imus) > 1:
        findings.append("the bag has several IMU topics; choose one with imu.topic")
    if not ranges:
        findings.append(
            "no topic has a known range type; set range.topics, range.value_field and "
            "range.id_field, or for differences difference.topics"
        )
    if any(survey.name in survey.beacons for survey in ranges):
        findings.append(
            "some range topics name no beacon; list this vehicle's topics in range.topics, and "
            "their beacons' ids in range.topic_ids"
        )
    for survey in (*(imu[ACCEL] for imu in imus), *ranges, *aids.values()):
        findings += [f"{survey.name}: {text}" for text in survey.findings]
        if survey.drops:
            findings.append(f"{survey.name}: would be dropped: {counted(survey.drops)}")
    return findings


def _unused_aids(bag: Bag, ranges: list[TopicSurvey], aids: dict[str, TopicSurvey]) -> list[str]:
    """Topics that could aid the ranges. A pose is not offered, since it is mostly the truth."""
    taken, found = {one.name for one in ranges if one.beacons and one.name not in one.beacons}, []
    for aid in (aid for aid in (ODOMETRY, ALTITUDE) if aid not in aids):
        presets = {name: aid_preset(aid, one.type_name) for name, one in bag.topics.items()}
        names = [
            name
            for name, preset in presets.items()
            if preset
            and name not in taken
            and (any(preset.values) if aid == ODOMETRY else preset.sensor != "position")
        ]
        if names:
            offer = f"{first_few(names)} could give the {aid}"
            found.append(
                f"{offer}; if it comes from a sensor and is not ground truth, set {aid}.topic"
            )
    blocks = [name for name, one in bag.topics.items() if is_log_block(one.type_name)]
    if blocks and not any(one.holds_differences for one in ranges):
        found.append(
            f"{first_few(blocks)} could hold range differences; if so, set difference.topics, and "
            "difference.pairs to the log variables in their order"
        )
    return found


def _unused_positions(bag: Bag, ranges: list[TopicSurvey], settings: Settings) -> list[str]:
    """Topics that could place a beacon which has no position."""
    unplaced = [
        k
        for one in ranges
        for k, each in one.beacons.items()
        if not (each.position or k in settings.beacon_ids)
    ]
    topics = [
        name
        for name, one in bag.topics.items()
        if beacon_preset(one.type_name) and "truth" not in name
    ]
    text = (
        f"{first_few(topics)} could give the position of a beacon that moves; if so, set "
        "beacons.<id>.topic"
    )
    return [text] if unplaced and topics else []


def _draft(
    bag: Bag,
    imus: Imus,
    ranges: list[TopicSurvey],
    findings: list[str],
    settings: Settings,
) -> str:
    """Facts become values. Guesses, such as a unit, stay comments for the user to decide."""
    values: dict[str, Any] = {part: one.name for part, one in imus[0].items()} if imus else {}
    if not (imus or settings.imu.topic):
        values[ACCEL] = UNUSED
    topics = [one.name for one in ranges if not one.holds_differences]
    with suppress(InputError):
        topics = choose_range_topics(bag, settings)
    if differences := [
        one.name for one in ranges if one.holds_differences and one.name not in topics
    ]:
        values["difference.type"] = bag.topics[differences[0]].type_name
        values["difference.topics"] = differences
    if topics:
        values["range.type"] = type_name = bag.topics[topics[0]].type_name
        topics = [name for name in topics if bag.topics[name].type_name == type_name]
        values["range.topics"] = topics
    given = stated_parameters(settings)
    given.pop("beacons_file", None)
    given.pop("tags_file", None)
    values |= given
    comments = list(findings)
    heard = {
        name: one
        for survey in ranges
        if survey.name in (*topics, *differences)
        for name, one in survey.beacons.items()
    }
    for name, beacon in heard.items():
        if name in settings.beacon_ids or name in topics or beacon.moves:
            continue
        if any(one.moves for one in heard.values()) and beacon.position:
            continue  # With one position listed, the driver's would all be ignored.
        if not settings.beacons and beacon.position:
            values[f"beacons.{name}.position"] = [round(x, 4) for x in beacon.position]
        else:
            comments.append(f'add "beacons.{name}.position": [x, y, z], or give a beacons_file')
    if any(name.startswith("beacons.") for name in values.keys() - given.keys()):
        comments.append("the positions are the driver's; if its z points down, set beacons_scale")
    notes = "".join(f"# {for_terminal(text)}\n" for text in comments)
    return notes + format_parameter_file(values)
