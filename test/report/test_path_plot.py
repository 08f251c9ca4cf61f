"""The picture of `check-path` names each beacon legibly."""

import itertools

from matplotlib.figure import Figure

from quad_range_observer.cli.main import main


def test_the_labels_of_beacons_above_one_another_do_not_overlap(tmp_path, monkeypatch):
    corners = {"a": (0, 0), "b": (8, 0), "c": (8, 8), "d": (0, 8)}
    beacons = {f"low_{name}": (x, y, 0.2) for name, (x, y) in corners.items()}
    beacons |= {f"top_{name}": (x + 0.5 * (name == "d"), y, 3) for name, (x, y) in corners.items()}
    rows = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in beacons.items())
    (tmp_path / "beacons.csv").write_text(f"beacon,x,y,z\n{rows}")
    (tmp_path / "path.csv").write_text("t,x,y,z\n0,0,0,1\n3,2,0,1\n6,2,2,2\n")
    figures, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *a, **k: (save(self, *a, **k), figures.append(self))
    )
    monkeypatch.chdir(tmp_path)
    assert main(["check-path", "path.csv", "--beacons", "beacons.csv", "--out", "out"]) == 0
    for axes in figures[0].axes[:2]:
        names = [name for label in axes.texts for name in label.get_text().split(", ")]
        assert sorted(names) == sorted([*beacons, "start"])
        boxes = [label.get_window_extent() for label in axes.texts]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
