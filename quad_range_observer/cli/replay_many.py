"""Replays several recordings in parallel, each in a process of its own."""

from __future__ import annotations

import argparse
import csv
import math
import os
import sys
from functools import partial
from pathlib import Path

from tqdm import tqdm

from quad_range_observer.cli.console import for_terminal, print_error, print_table, print_warning
from quad_range_observer.cli.replay_one import ReplayOutcome, replay_one
from quad_range_observer.cli.settings_options import settings_files, settings_from
from quad_range_observer.cli.workers import run_jobs
from quad_range_observer.recordings.interruption import note_aftermath
from quad_range_observer.recordings.output import staged_output
from quad_range_observer.report.scoring import Summary
from quad_range_observer.report.verdict import height_remedy
from quad_range_observer.report.wording import exact_seconds

SUMMARY = "summary.csv"
_COLUMNS = ("folder", "verdict", "duration_s", "trusted", "pe_ok", "rmse_m", "trusted_rmse_m")
_TRUTH_COLUMNS = ("truth_offset_s", "aligned_to", "align_shift_m", "align_turn_deg")
_PART_COLUMNS = ("trusted_xy", "trusted_xyz", "trusted_heading")
_LAST_COLUMNS = (
    "trusted_xy_rmse_m", "trusted_xyz_rmse_m", "trusted_heading_rmse_deg",
    "wrong_xy", "wrong_xyz", "wrong_heading", "height_advice",
)  # fmt: skip


def replay_many(options: argparse.Namespace) -> int:
    """Exit code 2 if any input failed, once all the others are done."""
    # A mistake that all inputs share is reported once, and before any work.
    shared = settings_files(options, settings_from(options, warn=lambda _: None))
    shared += [Path(options.truth)] if options.truth else []
    names = _folder_names(options.inputs)
    results: dict[str, ReplayOutcome | str] = {}
    try:
        with staged_output(options.out / SUMMARY, inputs=[*options.inputs, *shared]) as summary:
            _run_all(names, options, results)
            rows = [_row(name, results[name]) for name in names]
            with summary.open("w", encoding="utf-8", errors="replace", newline="") as file:
                columns = (*_COLUMNS, "error", *_TRUTH_COLUMNS, *_PART_COLUMNS, *_LAST_COLUMNS)
                writer = csv.DictWriter(file, columns)
                writer.writeheader()
                writer.writerows(rows)
    finally:
        done = [name for name in names if isinstance(results.get(name), ReplayOutcome)]
        if done:
            note_aftermath(f"of the inputs, {', '.join(done)} finished, into {options.out}")
    shown = [*_COLUMNS, *(column for column in _TRUTH_COLUMNS if any(column in r for r in rows))]
    shown += _PART_COLUMNS
    print_table([shown, *([row.get(column, "") for column in shown] for row in rows)])
    for row in rows:
        if advice := row.get("height_advice"):
            print(for_terminal(f"{row['folder']}: {advice}"))
    errors = [result for name in names if isinstance(result := results[name], str)]
    for error in errors:
        print_error(error)
    return 2 if errors else 0


def _run_all(
    names: list[str], options: argparse.Namespace, results: dict[str, ReplayOutcome | str]
) -> None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = {
        options.out / name: partial(_work, path, options.out / name, options)
        for path, name in zip(options.inputs, names, strict=True)
    }
    with tqdm(total=len(jobs), disable=not sys.stderr.isatty(), leave=False) as bar:

        def note(out: Path, result: ReplayOutcome | str) -> None:
            results[out.name] = f"{out.name}: {result}" if isinstance(result, str) else result
            bar.update()

        run_jobs(jobs, options.jobs or cores or 1, note)


def _work(path: Path, out: Path, options: argparse.Namespace) -> ReplayOutcome:
    return replay_one(path, out, options, warn=lambda text: print_warning(f"{out.name}: {text}"))


def _folder_names(inputs: list[Path]) -> list[str]:
    """Each input's own name, numbered where two are alike on any file system."""
    names, taken = [], {SUMMARY}
    for path in inputs:
        stem = path.resolve().name if path.is_dir() else path.stem
        # A spreadsheet would take such a first character for a formula.
        name = stem = stem.lstrip("=+-@.") or "input"
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.lower())
        names.append(name)
    return names


def _row(name: str, result: ReplayOutcome | str) -> dict[str, str]:
    if isinstance(result, str):
        return {"folder": name, "verdict": "failed", "error": result}
    summary = result.summary
    row = {
        "folder": name,
        "verdict": result.verdict.level,
        "duration_s": f"{summary.duration_s:.1f}",
        "trusted": f"{summary.trusted.share:.3f}",
        "pe_ok": f"{summary.pe_ok_share:.3f}",
        "height_advice": height_remedy(summary, result.status),
        **_part_cells(summary),
    }
    if accuracy := summary.whole.accuracy:
        row["rmse_m"] = f"{accuracy.rmse_m:.3f}"
    if (accuracy := summary.trusted.accuracy) and accuracy.trusted_rmse_m is not None:
        row["trusted_rmse_m"] = f"{accuracy.trusted_rmse_m:.3f}"
    if summary.truth_offset_s:
        row["truth_offset_s"] = exact_seconds(summary.truth_offset_s)
    if alignment := summary.alignment:
        row["aligned_to"] = "trusted" if alignment.on_trusted else "all"
        row["align_shift_m"] = f"{math.hypot(*alignment.shift_m):.3f}"
        row["align_turn_deg"] = f"{alignment.turn_deg:.1f}"
    return row


def _part_cells(summary: Summary) -> dict[str, str]:
    cells = {"trusted_heading": f"{summary.heading_share:.3f}"}
    for axes, record in (("xy", summary.plan), ("xyz", summary.whole)):
        cells[f"trusted_{axes}"] = f"{record.share:.3f}"
        if (accuracy := record.accuracy) and accuracy.trusted_rmse_m is not None:
            cells[f"trusted_{axes}_rmse_m"] = f"{accuracy.trusted_rmse_m:.3f}"
            cells[f"wrong_{axes}"] = f"{accuracy.broken_share_of_trusted:.4f}"
    if heading := summary.heading_accuracy:
        cells["trusted_heading_rmse_deg"] = f"{math.degrees(heading.rmse_rad):.1f}"
        cells["wrong_heading"] = f"{heading.broken_share_of_trusted:.4f}"
    return cells
