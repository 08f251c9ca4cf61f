"""The page in a real browser. Every test also fails on a console error or a network request."""

import itertools
import re
import shutil

import numpy as np
import pytest
from report_cases import (
    advised_run,
    estimate,
    line,
    page_of,
    run,
    run_of_parts,
    status,
    truth,
    truth_facing_x,
)

from quad_range_observer.cli.main import main
from quad_range_observer.geometry.rotation import from_rpy
from quad_range_observer.navigation.results import RangeRecord
from quad_range_observer.navigation.settings import Settings
from quad_range_observer.report.collector import Collector

pytestmark = pytest.mark.browser

TIMES = np.arange(5001) / 50
STACKED = {"low": (0.0, 20.0, 0.0), "high": (0.0, 20.0, 3.0), "near": (5.0, 20.0, 0.0)}
TALL = {"viewport": {"width": 1300, "height": 7000}}  # Plots far from the screen are not drawn.
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
PLOTS = "[...document.querySelectorAll('.plot')]"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "put chromium on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, tmp_path):
    complaints, pages = [], []

    def show(html, **options):
        file = tmp_path / "report.html"
        file.write_text(html, encoding="utf-8")
        page = browser.new_page(**options or TALL)
        pages.append(page)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("request", lambda each: each.url == file.as_uri() or complaints.append(each.url))
        page.goto(file.as_uri())
        if options.get("java_script_enabled", True):
            page.locator("#moment b").wait_for()
            settle(page)
        return page

    yield show
    for page in pages:
        page.close()
    assert complaints == []


@pytest.fixture(scope="module")
def flight():
    """1 m/s along x. It starts 500 m off, and at 41 s it is lost while a range is refused."""
    rng = np.random.default_rng(0)
    with Collector() as collected:
        for row, time_s in enumerate(TIMES.tolist()):
            reason = "searching" if time_s < 1 else "blocked" if 41 <= time_s < 43 else ""
            y = 500.0 if time_s < 1 else 0.9 if time_s == 70 else rng.normal(0, 0.02)
            collected.add_estimate(estimate(time_s, (time_s, y, 0.0), not reason, 0.7, reason))
            name, refused = list(STACKED)[row % 3], time_s == 42
            residual_m = 12.0 if refused else rng.normal(0, 0.02 * 4 ** (row % 3))
            stamp_ns = round(time_s * 1e9)
            collected.add_range(
                RangeRecord(stamp_ns, name, 20 + residual_m, residual_m, 1e-4, not refused)
            )
        return page_of(collected, truth(TIMES), beacons=STACKED)


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """A replay of 32 beacons. Beacon 8 reads long from 3 s on, and beacon 1 from 6 s to 10 s."""
    folder = tmp_path_factory.mktemp("crowded")
    places = itertools.product((-12, -2, 8, 18), (-18, -9, 0, 9), (0.5, 9))
    rows = "".join(f"{i},{x},{y},{z}\n" for i, (x, y, z) in enumerate(places, 1))
    (folder / "site.csv").write_text(f"beacon,x,y,z\n{rows}")
    options = ["--beacons", str(folder / "site.csv"), "--range-rate", "160", "--duration", "15"]
    assert main(["simulate", "drone", *options, "--out", str(folder / "in")]) == 0
    ranges = np.loadtxt(folder / "in/ranges.csv", delimiter=",", skiprows=1)
    time_s, beacon = ranges[:, 0] - ranges[0, 0], ranges[:, 1]
    ranges[:, 2] += 30 * ((beacon == 8) & (time_s > 3) | (beacon == 1) & (abs(time_s - 8) < 2))
    np.savetxt(
        folder / "in/ranges.csv", ranges, "%.6f,%d,%.4f", header="t,beacon,range", comments=""
    )
    assert main(["replay", str(folder / "in"), "--out", str(folder / "out")]) == 0
    return (folder / "out/report.html").read_text(encoding="utf-8")


def settle(page):
    for _ in range(4):
        page.evaluate("new Promise(requestAnimationFrame)")


def figure(page, title):
    return page.locator("figure").filter(has=page.get_by_text(title, exact=True))


def drawn(page, title, expression):
    return figure(page, title).locator(".plot").evaluate(f"plot => plot.{expression}")


def span(page):
    """The times shown, on which all the plots must agree."""
    settle(page)
    first, *others = page.evaluate(f"{PLOTS}.map(plot => plot.layout.xaxis.range)")
    assert len(others) > 10
    assert all(other == first for other in others)
    return first


def place(page, title, share):
    box = figure(page, title).locator(".nsewdrag").bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()
    settle(page)


def values(page, title):
    texts = figure(page, title).locator("output").all_inner_texts()
    return [text.replace("\N{MINUS SIGN}", "-") for text in texts]


def go_to(page, time_s):
    page.locator("#go input").fill(str(time_s))
    page.keyboard.press("Enter")
    settle(page)


@pytest.mark.slow
def test_a_drag_zooms_every_plot_and_shift_pans_them(show, flight):
    page = show(flight)
    assert span(page) == [0, 100]
    drag(page, place(page, "Range (m)", 0.3), place(page, "Range (m)", 0.5))
    assert span(page) == pytest.approx([30, 50], abs=0.3)
    assert drawn(page, "Position x (m)", "layout.yaxis.range") == pytest.approx([30, 50], abs=3)
    page.keyboard.down("Shift")
    drag(page, place(page, "Velocity (m/s)", 0.75), place(page, "Velocity (m/s)", 0.25))
    page.keyboard.up("Shift")
    assert span(page) == pytest.approx([40, 60], abs=0.4)
    page.mouse.move(*place(page, "Error (m)", 0.5))
    page.mouse.dblclick(*place(page, "Error (m)", 0.5))
    assert span(page) == [0, 100]


def test_a_hover_shows_the_nearest_values_and_marks_the_moment_on_the_map(show, flight):
    page = show(flight)
    area = page.locator("#map .nsewdrag").bounding_box()
    left_m, right_m = page.locator("#map").evaluate("map => map.layout.xaxis.range")
    for time_s, state in ((20, "trusted"), (42, "not trusted: blocked")):
        page.mouse.move(*place(page, "Range (m)", time_s / 100))
        settle(page)
        assert page.inner_text("#moment .state") == state
        assert float(values(page, "Position x (m)")[0]) == pytest.approx(time_s, abs=0.2)
        mark = page.locator("#position-mark").bounding_box()
        share = (mark["x"] + mark["width"] / 2 - area["x"]) / area["width"]
        assert left_m + share * (right_m - left_m) == pytest.approx(time_s, abs=0.7)
    # The refused range at 42 s is shown only while no other sample is nearer.
    page.mouse.move(*place(page, "Range (m)", 0.423))
    settle(page)
    assert float(values(page, "Range (m)")[1]) == pytest.approx(20, abs=0.1)
    go_to(page, 42.02)
    assert values(page, "Range (m)")[1] == "32.000\N{MULTIPLICATION SIGN}"
    go_to(page, 42.04)
    assert float(values(page, "Range (m)")[1]) == pytest.approx(20, abs=0.1)


def test_a_stretch_in_the_table_leads_to_its_band_and_its_refused_range(show, flight):
    page = show(flight)
    page.get_by_role("button", name="41.00 to 43.00").click()
    assert span(page) == [39, 45]
    assert "blocked" in figure(page, "Error (m)").locator(".annotation").text_content()
    band = figure(page, "Velocity (m/s)").locator(".shapelayer path").bounding_box()
    edges = [place(page, "Velocity (m/s)", share)[0] for share in (1 / 3, 2 / 3)]
    assert [band["x"], band["x"] + band["width"]] == pytest.approx(edges, abs=3)
    assert drawn(page, "Range (m)", "data.filter(each => each.name == 'refused')[0].x") == [42]


def test_each_promise_has_its_lane_and_its_error(show):
    error_m, yaw_rad = np.outer(TIMES < 50, (0.3, 0.4, 3.0)), 0.5 * (TIMES >= 80)
    with run_of_parts(TIMES, TIMES >= 50, TIMES >= 30, error_m, yaw_rad) as collected:
        page = show(page_of(collected, truth_facing_x(TIMES)))
    go_to(page, 20)
    assert values(page, "Trusted") == ["yes", "no", "no"]
    assert values(page, "Horizontal error (m)") == ["0.500"]
    assert values(page, "Error (m)") == ["3.041"]
    assert "only the horizontal position is known" in page.inner_text("#moment")
    go_to(page, 90)
    assert values(page, "Trusted") == ["yes", "yes", "wrong"]
    assert values(page, "Heading error (degrees)") == ["28.65"]
    page.mouse.dblclick(*place(page, "Error (m)", 0.5))
    assert span(page) == [0, 100]
    red = figure(page, "Trusted").locator(".shapelayer path").last.bounding_box()
    edges = [place(page, "Trusted", share)[0] for share in (0.8, 1.0)]
    assert [red["x"], red["x"] + red["width"]] == pytest.approx(edges, abs=3)


def test_the_axes_fit_the_converged_part_and_keep_its_spike(show, flight):
    page = show(flight)
    low, high = drawn(page, "Position y (m)", "layout.yaxis.range")
    assert -0.3 < low < 0 < 0.9 < high < 1.2
    assert 0.9 in drawn(page, "Position y (m)", "data.flatMap(each => each.y)")
    assert page.locator("#map").evaluate("map => map.layout.yaxis.range")[1] < 150
    scales = [drawn(page, f"Beacon {name} (m)", "layout.yaxis.range") for name in STACKED]
    assert scales[0] == scales[1] == scales[2]
    assert 0.6 < scales[0][1] < 2
    page.check("#fit-all")
    settle(page)
    assert drawn(page, "Position y (m)", "layout.yaxis.range")[1] > 500


def test_the_map_zooms_to_scale_and_shows_the_side(show, flight):
    page = show(flight)
    area = page.locator("#map .nsewdrag").bounding_box()

    def metres_per_pixel():
        settle(page)
        layout = page.locator("#map").evaluate("map => map.layout")
        across, up = (np.ptp(layout[axis]["range"]) for axis in ("xaxis", "yaxis"))
        assert across / area["width"] == pytest.approx(up / area["height"], rel=0.01)
        return across / area["width"]

    whole = metres_per_pixel()
    drag(page, (area["x"] + 50, area["y"] + 50), (area["x"] + 150, area["y"] + 120))
    assert metres_per_pixel() < whole / 2
    page.mouse.dblclick(area["x"] + 50, area["y"] + 50)
    assert metres_per_pixel() == whole
    page.get_by_role("button", name="Side, x-z").click()
    assert metres_per_pixel() == pytest.approx(whole, rel=0.1)
    assert page.locator("#map .ytitle").text_content() == "z (m)"


def test_the_labels_of_stacked_beacons_do_not_overlap(show, flight):
    labels = show(flight).locator("#map .annotation-text")
    assert labels.all_text_contents() == ["high, low", "near"]
    for a, b in itertools.combinations([each.bounding_box() for each in labels.all()], 2):
        assert any(
            a[start] + a[size] <= b[start] or b[start] + b[size] <= a[start]
            for start, size in (("x", "width"), ("y", "height"))
        )


def test_names_from_the_data_stay_text(show):
    names = ["</script>", "<b>x</b>", '<a href="x">y</a>', "&amp;<br>", "$x^2$ %{x}", "<!--"]
    reason = "".join(names)
    with Collector() as collected:
        for time_s in range(10):
            collected.add_estimate(estimate(time_s, (0.0, 0.0, 0.0), False, reason=reason))
            for name in names:
                collected.add_range(RangeRecord(time_s * 10**9, name, 5.0, 0.1, 0.01, time_s > 3))
        beacons = {name: (0.0, 3.0 * number, 0.0) for number, name in enumerate(names)}
        page = show(page_of(collected, title=reason, beacons=beacons))
    page.mouse.move(*place(page, "Range (m)", 0.5))
    settle(page)
    assert page.locator("#map .annotation-text").all_text_contents() == sorted(names)
    assert figure(page, "Range (m)").locator(".annotation-text").text_content() == reason
    assert reason in page.inner_text("#moment")
    for name in names:
        assert f"{name}:" in figure(page, "Range (m)").locator("figcaption").inner_text()
        assert figure(page, f"Beacon {name} (m)").count() == 1
    assert page.locator("a").count() == 0
    assert page.locator("b", has_text=re.compile("^x$")).count() == 0


def test_a_phone_scrolls_down_by_touch_and_never_sideways(show, flight):
    page = show(flight, **PHONE)
    assert page.evaluate("[document.documentElement.scrollWidth, innerWidth]") == [390, 390]
    figure(page, "Range (m)").evaluate("figure => figure.scrollIntoView({block: 'center'})")
    settle(page)
    x, y = place(page, "Range (m)", 0.42)
    page.touchscreen.tap(x, y)
    page.get_by_role("button", name="Zoom in").tap()
    settle(page)
    assert drawn(page, "Range (m)", "layout.xaxis.range") == pytest.approx([17, 67], abs=1)
    before = page.evaluate("scrollY")
    touch = page.context.new_cdp_session(page)
    for step in range(10):
        kind, points = "touchMove" if step else "touchStart", [{"x": x, "y": y - 20 * step}]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        settle(page)
    assert page.evaluate("scrollY") > before + 100


def test_the_verdict_and_the_tables_need_no_javascript(show, flight):
    text = show(flight, java_script_enabled=False).inner_text("body")
    assert all(words in text for words in ("41.00 to 43.00", "blocked", "need JavaScript"))
    assert "Go to" not in text


@pytest.mark.parametrize("times", [[0.0], [0.0, 0.02], [0.0, 1.0, 0.0, 900.0]])
@pytest.mark.parametrize("trusted", [True, False])
def test_a_run_of_a_few_rows_is_drawn(show, times, trusted):
    with run(np.array(times), trusted=trusted) as collected:
        page = show(page_of(collected))
    go_to(page, 41)
    assert values(page, "Position y (m)") == ["0.000"]
    assert page.locator("#position-mark").is_visible()


@pytest.mark.slow
def test_a_replay_with_odometry_plots_what_it_wrote(show, tmp_path):
    drive, out = str(tmp_path / "drive"), tmp_path / "out"
    assert main(["simulate", "wheeled", "--beacons", "2", "--duration", "20", "--out", drive]) == 0
    assert main(["replay", drive, "--out", str(out)]) == 0
    page = show((out / "report.html").read_text(encoding="utf-8"))
    assert "true distance; the estimate is already corrected" in page.inner_text("body")
    final = re.search(r"odometry seems to read (\S+) times", page.inner_text("body"))[1]
    assert float(values(page, "Scale")[0]) == pytest.approx(float(final), abs=6e-4)
    assert len(set(drawn(page, "Scale", "data[0].y"))) > 10
    rows = np.genfromtxt(out / "estimate.csv", delimiter=",", names=True)
    go_to(page, round(rows["t"][700] - rows["t"][0], 3))
    shown = [values(page, "Position x (m)")[0], *values(page, "Velocity (m/s)")]
    written = [rows[name][700] for name in ("x", "vx", "vy")]
    assert list(map(float, shown)) == pytest.approx(written, abs=1e-3)


def titles(page):
    return page.locator("figcaption > b").all_inner_texts()


def tone(page):
    return page.locator(".mark").evaluate("mark => getComputedStyle(mark).backgroundColor")


def test_an_amber_run_without_a_truth_gives_each_stretch_its_own_advice(show):
    with advised_run(
        (0, 1, "too little excitation", "drive a curve"),
        (10, 20, "too little excitation", "accelerate along (0.60, 0.80, 0.00)"),
        (30, 35, "the beacons do not fit together", "swap '<b>' and '7'"),
        refused={"b": [(30, 33.9)]},
    ) as collected:
        page = show(page_of(collected, beacons={}))
    assert tone(page) == "rgb(168, 106, 0)"
    assert page.locator("td[data-head='What to do']").all_inner_texts() == [
        "Nothing need be done. The position is trusted at 1.00 s.",
        "Accelerate along (0.60, 0.80, 0.00).",
        "Swap '<b>' and '7'.\nMost ranges were refused from beacon b (40 of 50).",
    ]
    assert "No truth was given" in page.inner_text(".verdict")
    assert "Uncertainty (m)" in titles(page)
    assert not [title for title in titles(page) if "rror" in title]


def test_a_red_run_explains_its_terms_on_the_first_screen_of_a_phone(show):
    with run(TIMES[:500], error_m=3.0 * (TIMES[:500] >= 5), radius_m=0.7) as collected:
        collected.add_notice("the IMU looks upside down")
        page = show(page_of(collected, truth(TIMES), beacons={}), **PHONE)
    assert tone(page) == "rgb(193, 39, 45)"
    assert page.inner_text("h1").startswith("Do not rely on this run")
    assert "Warning at the end: the IMU looks upside down" in page.inner_text(".verdict")
    assert page.inner_text("td[data-head='What to do']").startswith("Do not use these rows")
    assert page.locator("dfn").all_inner_texts() == ["protection radius", "Excitation"]
    terms = page.locator(".terms").bounding_box()
    assert terms["y"] + terms["height"] < PHONE["viewport"]["height"]


@pytest.mark.slow
def test_of_32_beacons_the_unused_ones_are_timed_and_one_click_isolates_each(show, crowded):
    page = show(crowded)
    told = re.findall(r"Beacon (\d+) .* from (\S+) s to (\S+) ", page.inner_text(".verdict"))
    (worst, worst_from, worst_to), (other, *period_s) = told
    assert (worst, float(worst_from), worst_to) == ("8", pytest.approx(3, abs=0.3), "the")
    assert (other, list(map(float, period_s))) == ("1", pytest.approx([6, 10], abs=0.5))
    listed = page.locator("td[data-head='Beacon'] code").all_inner_texts()
    assert (listed[:4], len(listed)) == (["8", "1", "2", "3"], 32)
    assert page.inner_text("td[data-head='When'] >> nth=0") == f"from {worst_from} s to the end"

    def colours(name):
        traces = drawn(page, "Range (m)", f"data.filter(each => each.name == {name})")
        return {(each.get("line") or each["marker"])["color"] for each in traces if each["x"]}

    assert len(colours("undefined")) == 12
    assert len(colours("'refused'")) > 1
    button = figure(page, "Range (m)").get_by_role("button", name=re.compile("━ ?1:"))
    button.click()
    go_to(page, 8)
    assert len(colours("undefined")) == 1
    assert colours("'refused'") == colours("undefined")
    button.click()
    settle(page)
    assert len(colours("undefined")) == 12


def test_the_axis_holds_a_refused_range_once_zoomed_or_alone(show, flight):
    page = show(flight)

    def top(title):
        settle(page)
        return drawn(page, title, "layout.yaxis.range")[1]

    assert top("Range (m)") < 23
    figure(page, "Range (m)").get_by_role("button", name="low:").click()
    assert 32 < top("Range (m)") < 35
    go_to(page, 42)
    assert 32 < top("Range (m)") < 35
    assert top("Beacon near (m)") < 2 < 12 < top("Beacon low (m)")
    go_to(page, 60)
    assert top("Range (m)") < 21


@pytest.mark.slow
def test_no_table_is_cut_or_squeezed_on_a_phone(show, crowded):
    page = show(crowded, **PHONE, java_script_enabled=False)
    page.get_by_text("parameters at their defaults").click()
    widths = "all => all.map(each => each.scrollWidth - each.clientWidth)"
    assert set(page.locator("html, .scroll").evaluate_all(widths)) == {0}
    prose = page.locator("td[data-head='Meaning'], td[data-head='What to do']")
    assert min(prose.evaluate_all("all => all.map(each => each.clientWidth)")) > 300
    head = "cell => getComputedStyle(cell, '::before').content"
    assert "Refused" in page.locator("td[data-head='Refused']").first.evaluate(head)


@pytest.mark.parametrize("truth_z_m", [0.0, 2.0])
def test_a_ground_vehicle_has_no_flat_plots_no_imu_and_no_jump_in_its_heading(show, truth_z_m):
    """A truth at another height is the one reason to show the height all the same."""
    with Collector() as collected:
        for time_s in TIMES.tolist():
            turned = {"orientation_xyzw": from_rpy(0, 0, time_s / 5), "gyro_bias_body": (0, 0, 0.1)}
            collected.add_estimate(estimate(time_s, (time_s, 0.0, 0.0))._replace(**turned))
        settings = Settings.from_flat({"two_d_mode": True, "imu.topic": "none"})
        true = truth(TIMES, line(TIMES) + np.array([0, 0, truth_z_m]))
        inputs = {"status": status(imu_samples=0), "sources": {"odometry": "/odom"}}
        page = show(page_of(collected, true, settings=settings, **inputs))
    heights = {"Position z (m)", "Error in z (m)", "Error (m)"}
    assert {*heights, "Tilt (degrees)"} & set(titles(page)) == (heights if truth_z_m else set())
    assert not re.search("IMU|[Gg]yro", page.inner_text("body"))
    yaw_deg = np.array(drawn(page, "Heading (degrees)", "data[0].y"), dtype=float)
    assert np.isnan(yaw_deg).sum() == 3
    assert np.nanmax(abs(np.diff(yaw_deg))) < 5
    assert np.nanmin(yaw_deg) < -179 < 179 < np.nanmax(yaw_deg)
