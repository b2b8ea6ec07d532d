"""A curve is added in one place: its entry in `CURVES`."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxtag
from jaxtag.cli import main
from jaxtag.core.curves import CURVES, Curve

YEARS = np.array([0.25, 0.5, 1, 2, 3, 5, 8])
FISH = pd.DataFrame(
    {"years": YEARS, "both": [180, 150, 120, 70, 45, 22, 12], "one": [40, 65, 100, 100, 90, 58, 40]}
)


def fading(years, rate, decay):
    """A hazard that falls as rate × exp(−decay × t)."""
    return -rate * jnp.expm1(-decay * years) / decay


def plain_loglik(rate, decay):
    kept = np.exp(rate * np.expm1(-decay * YEARS) / decay)
    return float(FISH.both @ np.log(kept / (2 - kept)) + FISH.one @ np.log(2 * (1 - kept) / (2 - kept)))


@pytest.fixture(params=["shape", "decay"], ids=["a keyword that exists", "a new keyword"])
def extra(request, monkeypatch):
    name = f"fading_{request.param}"
    monkeypatch.setitem(CURVES, name, Curve(fading, request.param, lower=1e-6, units="per year"))
    return name, request.param


def test_a_new_curve_has_fits_intervals_plots_saving_and_the_command_line(extra, tmp_path, capsys):
    curve, keyword = extra
    best = optimize.minimize(lambda at: -plain_loglik(*at), [0.4, 0.4], method="Nelder-Mead", tol=1e-10)
    fit = jaxtag.SheddingModel(FISH, curve, initial_retention=1).fit()
    assert fit.params.to_dict() == pytest.approx({"rate": best.x[0], keyword: best.x[1]}, rel=1e-5)

    upper = fit.confint().loc[keyword, "upper"]
    held = optimize.minimize_scalar(lambda rate: -plain_loglik(rate, upper), bounds=(0.1, 1))
    assert 2 * (held.fun - best.fun) == pytest.approx(3.841, abs=0.01)

    years, shed = max((line.get_data() for line in fit.plot().axes[0].lines), key=lambda xy: len(xy[0]))
    np.testing.assert_allclose(shed, -np.expm1(-fading(np.array(years), *best.x)), atol=1e-5)

    FISH.to_csv(tmp_path / "fish.csv", index=False)
    flags = f"--curve {curve} --set initial_retention=1 --no-cache --json --save {tmp_path / 'fit.json'}"
    assert main(["shedding", str(tmp_path / "fish.csv"), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx(fit.params.to_dict())
    assert jaxtag.load(tmp_path / "fit.json").params.to_dict() == pytest.approx(fit.params.to_dict())


def test_the_help_names_every_curve(capsys):
    main(["shedding", "--help"])
    shown = capsys.readouterr().out
    assert [name for name in CURVES if name not in shown] == []
