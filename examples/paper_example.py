"""The paper's numerical example: a vehicle in 3D with one range and no initial guess.

    python examples/paper_example.py FOLDER

prints each condition's verdict and writes the paper's two figures into FOLDER.

Three slips of the paper show here:
- It tunes with S_0 = 100 I_6, V = 1e-4 I_6 and W = I_6. The augmented state has 9 entries and
  the output one, so this uses M_0 = 100 I_9, V = 1e-4 I_9 and W = 1.
- Its determinant condition needs kappa >= m + n - 1 = 8, not m + 1.
- Its trajectory fails its last sufficient condition, on u and its derivatives: each axis is one
  sinusoid, so d2u/dt2 is a multiple of u. The other conditions hold.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from quad_range_observer import theory

Array = NDArray[np.float64]
TIMES = np.linspace(0.0, 30.0, 3001)
CONDITIONS = (
    theory.necessary_condition,
    theory.gramian_condition,
    theory.determinant_condition,
    theory.pair_gramian_condition,
    theory.row_integral_condition,
    theory.input_condition,
)


def state(t: float) -> Array:
    """Position, then velocity."""
    position = [20 * np.cos(t) - 20, 10 * np.sin(2 * t) + 20, -4 * np.cos(4 * t)]
    return np.array([*position, -20 * np.sin(t), 20 * np.cos(2 * t), 16 * np.sin(4 * t)])


def acceleration(t: float) -> Array:
    return np.array([-20 * np.cos(t), -40 * np.sin(2 * t), 64 * np.cos(4 * t)])


def trajectory_figure(truth: Array, estimate: Array) -> Figure:
    figure = Figure(figsize=(11, 5.5))
    figure.subplots_adjust(left=0.0, right=0.94, bottom=0.08, top=0.9, wspace=0.1)
    for column, start in enumerate((0, 4), start=1):
        axes = figure.add_subplot(1, 2, column, projection="3d", title=f"From {start} s on")
        axes.plot(*truth[:, :3].T, color="tab:blue", linewidth=3, label="real")
        axes.plot(*estimate[start <= TIMES, :3].T, color="tab:red", linewidth=1, label="estimated")
        axes.plot([0], [0], [0], "k^", label="beacon, and the estimate's start")
        axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
        axes.locator_params(nbins=5)
    figure.legend(*axes.get_legend_handles_labels(), loc="upper center")
    return figure


def error_figure(errors: dict[str, Array]) -> Figure:
    figure = Figure(figsize=(7, 5.5), layout="constrained")
    parts = {"position error (m)": slice(0, 3), "velocity error (m/s)": slice(3, 6)}
    for row, (label, part) in enumerate(parts.items(), start=1):
        axes = figure.add_subplot(2, 1, row, xlabel="time (s)", ylabel=label)
        for name, error in errors.items():
            axes.semilogy(TIMES, np.linalg.norm(error[:, part], axis=1), label=f"{name} observer")
        axes.grid(alpha=0.3)
        axes.legend()
    return figure


def main(folder: Path) -> None:
    A = np.kron([[0, 1], [0, 0]], np.eye(3))
    B = np.kron([[0], [1]], np.eye(3))
    C = np.kron([[1, 0], [0, 0]], np.eye(3))
    system = theory.QuadraticSystem(A, B, C)
    augmented = theory.augment(system)
    print(f"m = {augmented.order}")
    for condition in CONDITIONS:
        verdict = condition(augmented, acceleration, [0, 4 * np.pi], window=2 * np.pi)
        print(f"{condition.__name__}: holds = {verdict.holds}, margin = {verdict.margin:.3g}")

    def output(t: float) -> Array:
        return system.output(state(t))

    runs = {
        "continuous": theory.observe_continuous(
            augmented, acceleration, output, TIMES, M0=100, V=1e-4, W=1
        ),
        "discrete": theory.observe_discrete(
            augmented, acceleration, output, TIMES, M0=100, V=1e-4, W=1
        ),
    }
    truth = np.array([state(t) for t in TIMES])
    errors = {name: run.x - truth for name, run in runs.items()}
    for name, error in errors.items():
        print(f"{name} observer: final position error {np.linalg.norm(error[-1, :3]):.2g} m")
    folder.mkdir(parents=True, exist_ok=True)
    trajectory_figure(truth, runs["continuous"].x).savefig(folder / "trajectory.png", dpi=120)
    error_figure(errors).savefig(folder / "errors.png", dpi=120)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Run the paper's numerical example.")
    parser.add_argument("folder", type=Path, help="where to write trajectory.png and errors.png")
    main(parser.parse_args().folder)
