import dataclasses
import pickle

import jax
import numpy as np
import pytest

from jaxtag.errors import DataError
from jaxtag.models.retention import Retention


def test_carrying_follows_hampton_and_kirkwood_in_float64():
    years, known = np.array([0, 0.5, 10]), Retention("gamma", rate=0.78, heterogeneity=1 / 0.26)
    q = (0.26 / (0.26 + 0.78 * years)) ** 0.26
    np.testing.assert_allclose(known.carrying(years, tags=1), q, rtol=1e-13)
    np.testing.assert_allclose(known.carrying(years.tolist()), q * (2 - q), rtol=1e-13)
    assert isinstance(known.carrying(years), np.ndarray)
    assert not jax.config.jax_enable_x64


def test_dependence_acts_only_on_double_tags():
    known = Retention(rate=0.5, dependence=2)
    assert known.carrying(3) == pytest.approx(4 * np.exp(-3))  # two stages, each at rate 1
    for tags in (1, "1", "A", "B"):
        assert known.carrying(3, tags) == pytest.approx(np.exp(-1.5))


def test_it_is_a_frozen_value_that_prints_as_it_is_made():
    known = Retention("linear", rate=np.float32(-0.5), slope=1, initial_retention=0.98)
    assert repr(known) == "Retention('linear', rate=-0.5, initial_retention=0.98, slope=1.0)"
    assert known.params == {"rate": -0.5, "initial_retention": 0.98, "slope": 1.0}
    assert {pickle.loads(pickle.dumps(known))} == {known}
    with pytest.raises(dataclasses.FrozenInstanceError):
        known.rate = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"curve": "gama", "rate": 1}, "Did you mean 'gamma'"),
        ({}, "needs rate"),
        ({"curve": "gamma", "rate": 1}, "needs heterogeneity"),
        ({"rate": 1, "shape": 2}, "no shape.*curve='weibull'"),
        ({"rate": -1}, "rate must be at least 0"),
        ({"rate": "estimate"}, "use SheddingModel"),
        ({"rate": np.nan}, "one finite number"),
        ({"rate": True}, "one finite number"),
        ({"rate": [1, 2]}, "one finite number"),
        ({"rate": 1, "initial_retention": 98}, "at most 1"),
        ({"rate": 1, "dependence": -1}, "dependence must be at least 0"),
        ({"curve": "weibull", "rate": 1, "shape": 0}, "above 0"),
    ],
)
def test_bad_parameters_are_refused_with_a_cure(arguments, message):
    with pytest.raises(DataError, match=message):
        Retention(**arguments)


@pytest.mark.parametrize("arguments", [(-1,), ([1, np.nan],), ("soon",), (np.timedelta64(9, "D"),), (1, 3)])
def test_bad_times_and_tag_numbers_are_refused(arguments):
    with pytest.raises(DataError, match="must be"):
        Retention(rate=0.1).carrying(*arguments)
