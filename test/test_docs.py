"""The manual's commands and Python examples run, and its links lead somewhere.

A page's `sh` blocks run in order in one empty folder, and then its `python` blocks as one script.
A comment on the line above a block may say `not run: REASON`, `needs ROS` or `needs evo`.
"""

import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

from quad_range_observer.navigation import Settings
from quad_range_observer.sensors.files.parameter_file import read_parameter_file

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
HAS_ROS = importlib.util.find_spec("rclpy") is not None
RUNS = {"": True, "needs ROS": HAS_ROS, "needs evo": bool(importlib.util.find_spec("evo"))}
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# What a page says that its commands print, in that order.
PROMISED = {
    "tutorials.md": [
        "elieve this run from",
        "estimate: trusted" if HAS_ROS else "",
        "You can believe this run from 1.",
        "beacon '3' disagrees",
        "beacons.3.position: moved by",
        "You can believe this run",
        "Beacon positions",
        "Nothing suspicious",
        "You can believe this run",
        "aligned",
    ],
    "sensors.md": [
        "You can believe this run",
        "the ranges alone are used",
        "trusted headings are",
        "front (",
    ],
}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    found = BLOCK.findall(text_of(page))
    return [code for mark, kind, code in found if kind == language and RUNS.get(mark)]


def run(command, folder):
    """In a process group of its own, so that nothing that a block has started outlives it."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1", "ROS_LOG_DIR": "log"}
    with (folder / "output").open("w+") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            code = process.wait(900)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    said = (folder / "output").read_text()
    assert (code, "Traceback" in said) == (0, False), said
    return said


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh") or blocks(p, "python")])
def test_the_commands_and_examples_of_a_page_run(page, tmp_path):
    for folder in ("examples", "config"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    said = run(["bash", "-e", "-c", "\n".join(blocks(page, "sh"))], tmp_path)
    run([sys.executable, "-c", "\n".join(blocks(page, "python"))], tmp_path)
    rest = said
    for phrase in filter(None, PROMISED.get(page, ())):
        assert phrase in rest, said
        rest = rest.partition(phrase)[2]


@pytest.mark.parametrize("page", PAGES)
def test_no_command_is_hidden_from_that_test(page):
    for mark, _, _ in BLOCK.findall(text_of(page)):
        assert mark in RUNS or mark.startswith("not run: ")
    assert not re.search(
        r"^ {4}(quad-range-observer|python|ros2) ", BLOCK.sub("", text_of(page)), re.M
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")])
def test_the_parameter_files_of_a_page_are_valid(page, tmp_path):
    for text in blocks(page, "yaml"):
        assert yaml.safe_load(text)
        (tmp_path / "params.yaml").write_text(text)
        Settings.from_flat(read_parameter_file(tmp_path / "params.yaml"))


def anchors(path):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES)
def test_each_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text_of(page))
    ):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page for page in list(PAGES)[1:] if f"(docs/{page})" not in text_of("README.md")] == []
