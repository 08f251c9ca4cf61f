"""The page is whole, light, safe to open, and hides nothing."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from report_cases import estimate, page_of, run, status, truth

from quad_range_observer.navigation import ImuSample, Navigator
from quad_range_observer.navigation.results import BeaconStatus, RangeRecord
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.report import plot_data
from quad_range_observer.report.beacon_totals import beacon_totals
from quad_range_observer.report.collector import Collector
from quad_range_observer.simulation.flight import Flight
from quad_range_observer.simulation.scenario import SCENARIOS, beacons_around

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


class Page(HTMLParser):
    """What a browser without JavaScript shows."""

    def __init__(self, collected, true=None, **changes):
        super().__init__()
        html = page_of(collected, true, **changes)
        self.bytes = len(html.encode())
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        if self.cdata_elem not in ("script", "style"):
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
        *("You can believe this run from 5.0 s on", "0.250 m", "upside down"),
        *("0.00 to 5.00too little motion", "0.100 m", "not finite1,234", "upside down1"),
        *("/imu", "range.stddev0.37 m"),
    )
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    assert not page.links


def test_names_from_the_data_stay_text_everywhere():
    name = '</script><i>&amp;"$x<!--'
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
    assert page.tags.count("script") == 2
    assert f"{name}disagreed" in page.text
    assert "基站" in page.text
    assert r"\x1b\x00\udc80" in page.text


def test_a_run_without_estimates_still_explains_itself():
    with Collector() as collected:
        page = Page(collected, status=status(range_drops={"unknown beacon": 100}))
    assert all(words in page.text for words in ("No position", "unknown beacon", "never heard"))


def test_a_run_that_would_make_the_page_too_large_is_thinned_further(monkeypatch):
    times = np.arange(0, 3600, 0.5)
    positions = 5 * np.random.default_rng(0).normal(size=(len(times), 3))
    with Collector() as collected:
        for index, (time_s, position) in enumerate(zip(times, positions.tolist(), strict=True)):
            collected.add_estimate(estimate(time_s, position))
            record = RangeRecord(round(time_s * 1e9), f"b{index % 40}", 5.0, position[0], 1, True)
            collected.add_range(record)
        full = Page(collected, truth(times))
        monkeypatch.setattr(plot_data, "_MAX_PACKED_CHARACTERS", 50_000)
        thinned = Page(collected, truth(times))
    assert thinned.bytes < full.bytes - 100_000
    assert "b39" in thinned.text


def test_the_library_and_the_largest_data_fit_in_8_mb():
    with run(np.arange(3000) / 10, trusted=np.arange(3000) % 3 > 0) as collected:
        assert Page(collected).bytes + plot_data._MAX_PACKED_CHARACTERS < 8_000_000


def test_residuals_are_told_apart_by_beacon_and_by_use():
    records = [("a", 9.0, True), ("a", 0.3, True), ("a", -0.1, True), ("b", 7.0, False)]
    with Collector() as collected:
        for time_s, (name, residual_m, used) in enumerate(records):
            collected.add_estimate(estimate(time_s, (0.0, 0.0, 0.0)))
            collected.add_range(RangeRecord(time_s * 10**9, name, 5.0, residual_m, 0.01, used))
        totals = beacon_totals(collected, from_s=1.0)
    assert totals == {"a": pytest.approx((3, 0, 0.1, 0.05**0.5)), "b": (0, 1, None, None)}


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
