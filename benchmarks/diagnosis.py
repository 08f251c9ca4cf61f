"""Each simulated fault against what was blamed for it, and what is blamed in sound runs."""

from __future__ import annotations

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from benchmarks import faults
from benchmarks.faults import FAULTS, SOUND, UNDECIDED, Fault, Run
from benchmarks.tables import Row, Section

_FIRST_SEED = 1000  # The tests use those below.
_SOUND_RUN_S = 900.0
_HEADER = (
    "fault",
    "named",
    "only a disagreement",
    "nothing said",
    "named as another",
    "misleading",
)
_NO_SETTING = {UNDECIDED, "odometry", "altitude", "beacon b1", "another beacon"}


def run(quick: bool) -> Section:
    count, sound_count = (1, 1) if quick else (10, 4)
    seeds, sound_s = range(_FIRST_SEED, _FIRST_SEED + count), 60.0 if quick else _SOUND_RUN_S
    with ProcessPoolExecutor() as pool:
        faulty = {name: pool.map(_faulty, [name] * count, seeds) for name in FAULTS}
        jobs = [(name, seed, sound_s) for name in SOUND for seed in seeds[:sound_count]]
        sound = list(pool.map(_sound, *zip(*jobs, strict=True)))
        runs = {name: list(each) for name, each in faulty.items()}
    confused = {
        name: sum(bool(wrong_blames(name, one)) for one in each) for name, each in runs.items()
    }
    advised = Counter(blame for each in sound for blame in each.blames - _NO_SETTING)
    worst, hours = max(confused.values()) / count, len(jobs) * sound_s / 3600
    rows = [
        Row("most runs of one fault named as another", f"{worst:.0%}", "at most 2%", worst <= 0.02),
        Row(f"settings advised in {hours:.1f} sound hours", _listed(advised), "none", not advised),
    ]
    return Section(
        f"{count} runs of 50 s for each fault, with other noise and beacons in each. A run counts "
        "as named only if nothing else was blamed. `misleading` is the mean share of the estimates "
        f"that were trusted and over 1 m off. The sound runs are of {len(SOUND)} kinds of vehicle.",
        rows,
        [_HEADER, *(_line(name, each) for name, each in runs.items())],
    )


def wrong_blames(name: str, one: Run) -> set[str]:
    return one.blames - {UNDECIDED, *FAULTS[name].blames}


def _faulty(name: str, seed: int) -> Run:
    return faults.run(FAULTS[name], seed)


def _sound(name: str, seed: int, duration_s: float) -> Run:
    return faults.run(Fault(replace(SOUND[name], duration_s=duration_s), ()), seed)


def _line(name: str, runs: list[Run]) -> tuple[str, ...]:
    right = [one.blames for one in runs if not wrong_blames(name, one)]
    undecided, silent = right.count({UNDECIDED}), right.count(set())
    others = Counter(
        " and ".join(sorted(wrong)) for one in runs if (wrong := wrong_blames(name, one))
    )
    misleading = sum(one.misleading for one in runs) / len(runs)
    counts = (len(right) - undecided - silent, undecided, silent)
    return (name, *map(str, counts), _listed(others), f"{misleading:.1%}")


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} ({name})" for name, count in counts.most_common()) or "0"
