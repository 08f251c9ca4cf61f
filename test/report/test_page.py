"""The page is whole, light, safe to open, and hides nothing."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from report_cases import estimate, run, status, truth

from quad_range_observer.navigation import ImuSample, Navigator
from quad_range_observer.navigation.results import BeaconStatus, RangeRecord
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.report.collector import Collector
from quad_range_observer.report.page import render_report
from quad_range_observer.report.scoring import summarise
from quad_range_observer.report.series import beacon_totals, estimate_series, residual_series
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


class Page(HTMLParser):
    def __init__(self, collected, true=None, **changes):
        super().__init__()
        arguments = {
            "title": "flight",
            "truth": true,
            "status": status(),
            "settings": Settings.from_flat({"range.stddev": 0.37}),
            "beacons": {"a": (0.0, 5.0, 1.0)},
            "sources": {"imu": "/imu"},
        }
        html = render_report(collected, summarise(collected, true, 1.0), **arguments | changes)
        self.bytes = len(html.encode())
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_the_verdict_comes_first_and_nothing_is_fetched():
    times = np.arange(500) / 10
    with run(times, error_m=0.25, trusted=times >= 5) as collected:
        collected.add_range(RangeRecord(0, "a", 5.0, 0.1, 0.01, True))
        collected.add_notice("the IMU looks upside down")
        heard = {"a": BeaconStatus(1, 0, 0.0, 5.0, 0.1, False)}
        state = status(imu_drops={"not finite": 1234}, beacons=heard)
        page = Page(collected, truth(times), status=state)
    order = (
        *(
            "You can believe this run from 5.0 s on",
            "0.250 m",
            "upside down",
            "From above",
            "In 3D",
        ),
        *(
            "x error (m)",
            "Protection radius",
            "pe_level",
            "too little motion",
            "beacon a",
            "gyro (rad/s)",
        ),
        *("not finite1,234", "upside down1", "/imu", "range.stddev0.37 m"),
    )
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    assert all(link.startswith("#") for link in page.links)
    assert not {"script", "link", "img", "image", "iframe"} & set(page.tags)


def test_names_from_the_data_stay_text_everywhere():
    name = '</svg><i>&amp;"$x^$'
    names = [name, "\x1b\x00\udc80", "基站", "_" * 500]
    with Collector() as collected:
        collected.add_estimate(estimate(0.0, (1.0, 2.0, 3.0), trusted=False, reason=name))
        collected.add_notice(name)
        for each in names:
            collected.add_range(RangeRecord(0, each, 5.0, 0.1, 0.01, False))
        page = Page(
            collected,
            title=name,
            sources={name: name},
            beacons=dict.fromkeys(names, (0.0, 0.0, 0.0)),
            settings=Settings.from_flat({"map_frame": name}),
            status=status(
                reason=name,
                advice=name,
                range_drops={name: 99},
                beacons={name: BeaconStatus(0, 1, 0.0, 5.0, 0.1, True)},
            ),
        )
    assert "i" not in page.tags
    assert f"beacon {name}" in page.text
    assert "beacon 基站" in page.text
    assert r"beacon \x1b\x00\udc80" in page.text


def test_a_run_without_estimates_still_explains_itself():
    with Collector() as collected:
        page = Page(collected, status=status(range_drops={"unknown beacon": 100}))
    assert all(words in page.text for words in ("No position", "unknown beacon", "never heard"))


def test_an_hour_with_many_beacons_stays_light():
    rng = np.random.default_rng(0)
    times = np.arange(0, 3600, 0.1)
    positions = 5 * rng.normal(size=(len(times), 3))
    with Collector() as collected:
        for index, (time_s, position) in enumerate(zip(times, positions.tolist(), strict=True)):
            collected.add_estimate(estimate(time_s, position, trusted=index % 400 < 300))
            collected.add_range(
                RangeRecord(0, f"b{index % 40}", 5.0, position[0], 1, index % 7 > 0)
            )
        page = Page(collected, truth(times, 0.9 * positions))
    assert page.bytes < 1_500_000
    assert "b39" in page.text


def test_one_bad_row_among_thousands_survives_in_every_plot():
    times = np.arange(20_000) / 50
    spike, lapse = np.arange(20_000) == 7777, np.arange(20_000) == 12_345
    with run(times, error_m=-40.0 * spike, trusted=~lapse) as collected:
        series = estimate_series(collected, truth(times), 1.0)
    assert len(series.track.trusted) < 7000
    assert series.track.position_map[:, 1].min() == -40
    assert series.error_m[1].line()[1].min() == -40
    assert series.distance_m.line()[1].max() == 40
    assert series.broken.time_s[series.broken.high == 1] == pytest.approx([times[7777]], abs=0.4)
    assert series.trusted.time_s[series.trusted.low == 0] == pytest.approx([times[12_345]], abs=0.4)


def test_residuals_are_told_apart_by_beacon_and_by_use():
    records = [("a", 9.0, True), ("a", 0.3, True), ("a", -0.1, True), ("b", 7.0, False)]
    with Collector() as collected:
        for time_s, (name, residual_m, used) in enumerate(records):
            collected.add_estimate(estimate(time_s, (0.0, 0.0, 0.0)))
            collected.add_range(RangeRecord(0, name, 5.0, residual_m, 0.01, used))
        totals = beacon_totals(collected, from_s=1.0)
        plotted = residual_series(collected, totals)
    assert totals == {"a": pytest.approx((3, 0, 0.1, 0.05**0.5)), "b": (0, 1, None, None)}
    assert np.nanmax(plotted["a"].used_m.high) == 9
    assert np.nanmax(plotted["b"].rejected_m.high) == 7
    assert np.isnan(plotted["b"].used_m.high).all()


@pytest.mark.parametrize("offset_m", [0.25, 0.5])
def test_the_residuals_show_a_misplaced_beacon(offset_m):
    drone = SCENARIOS["drone"]
    beacons = beacons_around(drone.motion, 8)
    flight = Flight(replace(drone, beacons=beacons, range_rate_hz=80, duration_s=30))
    away = np.subtract(beacons["b3"], drone.motion.centre_map)
    moved = beacons["b3"] - offset_m * away / np.linalg.norm(away)
    with Collector() as collected:
        settings = flight.settings().updated({"beacons.b3.position": moved})
        navigator = Navigator(settings, on_range=collected.add_range)
        for sample in flight.samples():
            add = navigator.add_imu if isinstance(sample, ImuSample) else navigator.add_range
            for each in add(sample) or ():
                collected.add_estimate(each)
        means_m = {name: each.mean_m for name, each in beacon_totals(collected, 3.0).items()}
    assert means_m.pop("b3") > max(0.4 * offset_m, *map(abs, means_m.values()))
