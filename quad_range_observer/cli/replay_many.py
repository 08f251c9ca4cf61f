"""Replays several recordings in parallel, each in a process of its own."""

from __future__ import annotations

import argparse
import csv
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from pathlib import Path

from tqdm import tqdm

from quad_range_observer.cli.console import describe, print_error, print_table, print_warning
from quad_range_observer.cli.replay_one import Outcome, replay_one
from quad_range_observer.cli.settings_options import settings_files, settings_from
from quad_range_observer.errors import InputError
from quad_range_observer.recordings.output import staged_output

SUMMARY = "summary.csv"
_COLUMNS = ("folder", "verdict", "duration_s", "trusted", "pe_ok", "rmse_m", "trusted_rmse_m")


def replay_many(options: argparse.Namespace) -> int:
    """Exit code 2 if any input failed, once all the others are done."""
    # A mistake that all inputs share is reported once, and before any work.
    shared = settings_files(options, settings_from(options, warn=lambda _: None))
    shared += [Path(options.truth)] if options.truth else []
    names = _folder_names(options.inputs)
    with staged_output(options.out / SUMMARY, inputs=[*options.inputs, *shared]) as summary:
        results = _run_all(names, options)
        rows = [_row(name, result) for name, result in zip(names, results, strict=True)]
        with summary.open("w", encoding="utf-8", errors="replace", newline="") as file:
            csv.writer(file).writerows([(*_COLUMNS, "error"), *rows])
    print_table([_COLUMNS, *(row[:-1] for row in rows)])
    errors = [result for result in results if isinstance(result, str)]
    for error in errors:
        print_error(error)
    return 2 if errors else 0


def _run_all(names: list[str], options: argparse.Namespace) -> list[Outcome | str]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    threads = ThreadPoolExecutor(options.jobs or cores)
    try:
        futures = [
            threads.submit(_in_own_process, path, options.out / name, options)
            for path, name in zip(options.inputs, names, strict=True)
        ]
        quiet = not sys.stderr.isatty()
        for _ in tqdm(as_completed(futures), total=len(names), disable=quiet, leave=False):
            pass
        return [future.result() for future in futures]
    finally:
        threads.shutdown(cancel_futures=True)


def _in_own_process(path: Path, out: Path, options: argparse.Namespace) -> Outcome | str:
    """In a shared pool, one process that is killed for its memory would end all the others."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        try:
            return process.submit(_work, path, out, options).result()
        except (InputError, OSError) as error:
            return f"{out.name}: {describe(error)}"
        except Exception as error:
            return f"{out.name}: {error!r}; replay it alone for the details"


def _work(path: Path, out: Path, options: argparse.Namespace) -> Outcome:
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


def _row(name: str, result: Outcome | str) -> tuple[str, ...]:
    if isinstance(result, str):
        return (name, "failed", "", "", "", "", "", result)
    summary, accuracy = result.summary, result.summary.accuracy
    errors_m = (accuracy.rmse_m, accuracy.trusted_rmse_m) if accuracy else (None, None)
    return (
        name,
        result.verdict.level,
        f"{summary.duration_s:.1f}",
        f"{summary.trusted_share:.3f}",
        f"{summary.pe_ok_share:.3f}",
        *("" if error_m is None else f"{error_m:.3f}" for error_m in errors_m),
        "",
    )
