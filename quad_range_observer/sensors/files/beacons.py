"""Beacons and tags from files: their positions, and their offsets."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from quad_range_observer.errors import InputError
from quad_range_observer.geometry.vectors import Vector
from quad_range_observer.navigation.settings import (
    BEACON_POSITION,
    MAX_BEACONS,
    MAX_TAGS,
    TAG_POSITION,
    Settings,
    declaration_of,
)
from quad_range_observer.sensors.files.geodesy import TangentPlane
from quad_range_observer.sensors.files.tables import Table, has_columns
from quad_range_observer.sensors.files.yaml_files import read_entries

_MAP = ("x", "y", "z")
_GEODETIC = ("latitude", "longitude", "altitude")
_OFFSET = "range_offset"
_FARTHEST_M = 100e3  # The map's vertical is a degree off there.

Notify = Callable[[str], None]


class BeaconFile(NamedTuple):
    """`datum` is the given one, or else for a file of latitudes the place of its first beacon."""

    positions_map: dict[str, Vector]
    range_offsets_m: dict[str, float]
    datum: Vector | None


def read_beacons(
    path: Path | str, datum: Vector | None = None, on_notice: Notify = lambda _: None
) -> BeaconFile:
    geodetic, rows = _listed(Path(path), on_notice)
    places, offsets_m = dict[str, Vector](), dict[str, float]()
    for beacon, x, y, z, *rest in rows:
        if not beacon:
            raise InputError(f"{path}: the beacon at {x:g}, {y:g}, {z:g} has no id; give it one")
        if not geodetic:
            BEACON_POSITION.checked(f"{path}: a coordinate of beacon {beacon!r}", (x, y, z))
        if places.setdefault(beacon, (x, y, z)) != (x, y, z):
            raise InputError(f"{path} gives beacon {beacon!r} two positions; keep one")
        if rest and not math.isnan(rest[0]):
            _check_offset(path, beacon, rest[0])
            if offsets_m.setdefault(beacon, rest[0]) != rest[0]:
                raise InputError(
                    f"{path} gives beacon {beacon!r} two values of {_OFFSET}; keep one"
                )
        if len(places) > MAX_BEACONS:
            raise InputError(f"{path} has too many beacons; keep at most {MAX_BEACONS}")
    if not places:
        raise InputError(f"{path} lists no beacon; add a row such as b0,0.0,0.0,2.5")
    if geodetic:
        places, datum = _in_map(path, places, datum)
    return BeaconFile(places, offsets_m, datum)


def read_tags(path: Path, on_notice: Notify = lambda _: None) -> dict[str, object]:
    """As the parameters `tags.<id>.*`."""
    table = Table(
        path, ("tag", *_MAP), any_of=[_OFFSET], text=["tag"], blank=[_OFFSET], on_notice=on_notice
    )
    values, tags = dict[str, object](), set[str]()
    for tag, x, y, z, *rest in table.rows():
        if not tag:
            raise InputError(f"{path}: the tag at {x:g}, {y:g}, {z:g} has no id; give it one")
        own = {"position": TAG_POSITION.checked(f"{path}: a coordinate of tag {tag!r}", (x, y, z))}
        if rest and not math.isnan(rest[0]):
            declared = declaration_of(f"tags.{tag}.{_OFFSET}")
            own[_OFFSET] = declared.checked(f"{path}: the {_OFFSET} of tag {tag!r}", rest[0])
        for leaf, value in own.items():
            if values.setdefault(f"tags.{tag}.{leaf}", value) != value:
                raise InputError(f"{path} gives tag {tag!r} two values of {leaf}; keep one")
        tags.add(tag)
        if len(tags) > MAX_TAGS:
            raise InputError(f"{path} has too many tags; keep at most {MAX_TAGS}")
    if not tags:
        raise InputError(f"{path} lists no tag; add a row such as front,0.3,0.0,0.1")
    return values


def with_beacons_file(settings: Settings, on_notice: Notify = lambda _: None) -> Settings:
    """The settings with `beacons_file` and `tags_file` added. A parameter wins over a file.

    `beacons_scale` is applied and then reset, so that settings which are saved stay right.
    """
    if settings.tags_file:
        listed = read_tags(Path(settings.tags_file).expanduser(), on_notice)
        given = settings.to_flat()
        settings = settings.updated({k: value for k, value in listed.items() if k not in given})
    if settings.tags and settings.range.tag_id not in ("", *settings.tags):
        raise InputError(
            f"range.tag_id is {settings.range.tag_id!r}; give a listed tag's id, or leave it out"
        )
    if settings.beacons_file:
        path = Path(settings.beacons_file).expanduser()
        positions, offsets, datum = read_beacons(path, settings.datum, on_notice)
        settings = replace(
            settings,
            beacons={**positions, **settings.beacons},
            range_offsets={**offsets, **settings.range_offsets},
            datum=datum,
            _datum_is_a_beacon=datum != settings.datum,
        )
    if not settings.beacons:
        return settings  # The driver may still send them.
    beacons = {name: scaled_position(at, settings) for name, at in settings.beacons.items()}
    return replace(settings, beacons=beacons, beacons_scale=(1.0, 1.0, 1.0))


def scaled_position(position: Vector, settings: Settings) -> Vector:
    x, y, z = (k * each + 0.0 for k, each in zip(settings.beacons_scale, position, strict=True))
    return (x, y, z)


def read_known_coordinates(path: Path, on_notice: Notify) -> BeaconFile:
    """Of a file with `beacon` and any of x, y, z and `range_offset`.

    A coordinate that is left out or blank is NaN.
    """
    if _is_yaml(path):
        return read_beacons(path)
    names = (*_MAP, _OFFSET)
    table = Table(path, ["beacon"], any_of=names, text=["beacon"], blank=names, on_notice=on_notice)
    known: dict[str, Vector] = {}
    offsets_m: dict[str, float] = {}
    for beacon, *cells in table.rows():
        if all(map(math.isnan, cells)):
            continue
        if not beacon:
            raise InputError(f"{path} has coordinates with no id; give each beacon one")
        row = dict(zip(table.columns[1:], cells, strict=True))
        x, y, z, offset_m = (row.get(name, math.nan) for name in names)
        BEACON_POSITION.checked(
            f"{path}: a coordinate", [0.0 if math.isnan(c) else c for c in (x, y, z)]
        )
        if math.isnan(x) != math.isnan(y):
            raise InputError(
                f"{path} gives beacon {beacon!r} only one of x and y; give both or none"
            )
        if beacon in known:
            raise InputError(f"{path} lists beacon {beacon!r} twice; keep one row")
        known[beacon] = (x, y, z)
        if not math.isnan(offset_m):
            _check_offset(path, beacon, offset_m)
            offsets_m[beacon] = offset_m
    if not known:
        raise InputError(f"{path} gives no coordinate; give rows of beacon and any of x, y and z")
    return BeaconFile(known, offsets_m, None)


def _check_offset(path: Path | str, beacon: str, offset_m: float) -> None:
    declared = declaration_of(f"beacons.{beacon}.{_OFFSET}")
    declared.checked(f"{path}: the {_OFFSET} of beacon {beacon!r}", offset_m)


def _listed(path: Path, on_notice: Notify) -> tuple[bool, Iterable[Sequence[Any]]]:
    """Whether it has latitudes, and its rows: the id, three coordinates, and perhaps an offset."""
    if _is_yaml(path):
        return False, _yaml_rows(path)
    geodetic = not has_columns(path, "beacon", *_MAP) and has_columns(path, _GEODETIC[0])
    columns = ("beacon", *(_GEODETIC if geodetic else _MAP))
    options: dict[str, Any] = {"any_of": [_OFFSET], "text": ["beacon"], "blank": [_OFFSET]}
    return geodetic, Table(path, columns, **options, on_notice=on_notice).rows()


def _is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml") and not has_columns(path, "beacon")


def _yaml_rows(path: Path) -> list[tuple[Any, ...]]:
    """Under each id stand x, y and z, as Bitcraze's client saves them."""
    beacons: dict[str, dict[str, float]] = {}
    for keys, written in read_entries(path):
        try:
            beacon, name = keys
            value = float(str(written))
        except ValueError:
            value, name = math.nan, ""
        if (keys or written) and not (name in (*_MAP, _OFFSET) and math.isfinite(value)):
            raise InputError(
                f"{path} has {'.'.join(keys) or 'no id'}: {str(written)[:40]}; under each beacon's "
                "id give x, y and z as numbers, with a decimal point"
            )
        if keys and beacons.setdefault(beacon, {}).setdefault(name, value) != value:
            raise InputError(f"{path} gives beacon {beacon!r} two positions; keep one")
    for beacon, own in beacons.items():
        if missing := [axis for axis in _MAP if axis not in own]:
            raise InputError(f"{path} gives beacon {beacon!r} no {missing[0]}; add it")
    return [(k, *map(own.get, _MAP), own.get(_OFFSET, math.nan)) for k, own in beacons.items()]


def _in_map(
    path: Path | str, geodetic: dict[str, Vector], datum: Vector | None
) -> tuple[dict[str, Vector], Vector]:
    for beacon, (latitude, longitude, altitude_m) in geodetic.items():
        if abs(latitude) > 90 or abs(longitude) > 360 or abs(altitude_m) > 2e4:
            raise InputError(
                f"{path} puts beacon {beacon!r} at latitude {latitude:g}, longitude {longitude:g} "
                f"and altitude {altitude_m:g}; give decimal degrees and metres, in that order"
            )
    datum = datum or next(iter(geodetic.values()))
    plane = TangentPlane(datum)
    positions_map = {beacon: plane.to_map(place) for beacon, place in geodetic.items()}
    for beacon, position in positions_map.items():
        if (distance_m := math.hypot(*position)) > _FARTHEST_M:
            raise InputError(
                f"{path} puts beacon {beacon!r} {distance_m / 1e3:.0f} km from the datum "
                f"{list(datum)}; check the signs, and that latitude comes before longitude"
            )
    return positions_map, datum
