import pytest

from quad_range_observer import InputError
from quad_range_observer.navigation import Settings
from quad_range_observer.navigation.settings.estimator import RangeSettings


def test_values_take_their_declared_types():
    settings = Settings.from_flat(
        {"frequency": 20, "range.stddev": "1e-2", "beacons.a.b.position": [1, 2.5, 3]}
    )
    assert repr((settings.frequency, settings.range.stddev)) == "(20.0, 0.01)"
    assert settings.beacons == {"a.b": (1.0, 2.5, 3.0)}
    assert Settings.from_flat(settings.to_flat()) == settings


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("range.stdev", 0.1, "the nearest is 'range.stddev'"),
        ("frequency", 0, "from 1 to 500 Hz"),
        ("frequency", True, "give a number"),
        ("range.stddev", float("nan"), "range.stddev is nan"),
        ("range.stddev", "0,1", "decimal point"),
        ("two_d_mode", "yes please", "true or false"),
        ("estimator", "ekf", "refined, augmented"),
        ("beacons.a.position", [1, 2], "a list of 3 numbers"),
        ("bounds.z", [3, 0], "minimum first"),
    ],
)
def test_a_bad_value_names_the_remedy(name, value, words):
    with pytest.raises(InputError, match=words):
        Settings.from_flat({name: value})


def test_the_constructor_converts_values_as_from_flat_does():
    made = Settings(frequency="20", beacons={7: [1, 2, 3]}, range=RangeSettings(stddev="0.2"))
    flat = {"frequency": 20.0, "beacons.7.position": (1.0, 2.0, 3.0), "range.stddev": 0.2}
    assert made == Settings.from_flat(flat)
