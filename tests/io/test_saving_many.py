"""Saved `Fits` are the fits that were saved, with no refit."""

import json
import re
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved_checkpoints import analysis_a, copy_of, formula
from saved_fits import FOLDER, bluefin

import jaxtag
from jaxtag import DataError, FitWarning
from jaxtag.inference import fitting
from jaxtag.io import document
from jaxtag.resampling import bootstrap
from jaxtag.resampling.job import Draws
from jaxtag.util import limits

pytestmark = pytest.mark.filterwarnings("ignore:.*(beyond the last of|did not converge|failed to converge)")

SBT = jaxtag.datasets.load("sbt_double_tag_returns")
TRUTH = {"rate": 0.2, "initial_retention": 0.9}


@pytest.fixture
def again(tmp_path):
    def loaded(fits, part=None):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(fitting, "maximise", pytest.fail)
            patch.setattr(bootstrap, "run_job", pytest.fail)
            fits.save(tmp_path / "fits.json")
            twin = jaxtag.load(tmp_path / "fits.json")
        for name in ("params", "se", "loglik", "converged"):
            ours, theirs = (pd.DataFrame(getattr(each, name)) for each in (twin, fits))
            assert_frame_equal(ours, theirs, rtol=1e-9)
        assert twin.warnings == fits.warnings
        assert twin.summary().split("\n\n")[:part] == fits.summary().split("\n\n")[:part]
        return twin

    return loaded


def assert_alike(twin, fits, methods):
    for method in methods:
        assert_frame_equal(twin.confint(method), fits.confint(method), rtol=1e-6)
    last = fits.params.index[-1]
    assert_frame_equal(twin.table(last), fits.table(last))
    assert type(twin[last]) is type(fits[last])
    assert twin[last].loglik == pytest.approx(fits.loglik[last])


@pytest.mark.parametrize(
    "options", [{}, {"se": False}, {"method": "resample"}, {"method": "resample", "cluster": "years_from"}]
)
def test_a_bootstrap_of_each_method_is_whole(again, options):
    fits = bluefin().bootstrap(40, seed=2, **options)
    twin = again(fits)
    assert_alike(twin, fits, ["percentile", "bca"])
    assert_frame_equal(bluefin().predict(bootstrap=twin), bluefin().predict(bootstrap=fits))


@pytest.mark.parametrize(
    "fit", [pytest.param(each, marks=pytest.mark.slow) for each in (formula, analysis_a)]
)
def test_so_is_that_of_a_formula_with_a_fixed_value_or_of_returns(again, fit):
    fits = fit().bootstrap(12, seed=1)
    assert_alike(again(fits), fits, ["bca"])


def test_a_report_of_loaded_replicates_is_the_same_page(again, tmp_path):
    fits = bluefin().bootstrap(40, seed=2)
    pages = []
    for each in (fits, again(fits)):
        each.report(tmp_path / "page.html")
        pages.append(re.sub(r"<pre.*?</pre>", "", (tmp_path / "page.html").read_text("utf-8"), flags=re.S))
    assert pages[0] == pages[1]


def test_a_study_is_whole_with_or_without_a_source_and_so_is_a_plans(again):
    model = bluefin().model
    source = jaxtag.SheddingModel(SBT[SBT.experiment == 5], initial_retention=1)
    for fits in (model.study(TRUTH, 6, seed=3), model.study({"rate": 0.2}, 6, source=source)):
        assert_alike(again(fits), fits, ["wald"])
    fits = model.plan(TRUTH, cv=0.2, replicates=50).study
    counts = ["years", "both", "one"]
    np.testing.assert_array_equal(again(fits, part=3).table(49)[counts], fits.table(49)[counts])


def test_splits_and_sweeps_are_whole(again, tmp_path):
    model = jaxtag.SheddingModel(SBT[SBT.experiment > 5].assign(late=lambda fish: fish.experiment > 6))
    for fits in (
        model.fit_each("experiment"),
        model.fit_each(["late", "experiment"]),
        model.sweep(initial_retention=[0.9, 1]),
    ):
        assert_alike(again(fits), fits, ["wald", "profile"])
    assert (tmp_path / "fits.json").read_text().count('"type":"table"') == 1


def test_a_level_that_was_padded_like_a_larger_one_draws_the_same_data(again):
    years = np.r_[np.linspace(0.1, 3, 70), 1:4]
    fish = pd.DataFrame({"boat": ["a"] * 70 + ["b"] * 3, "years": years, "both": 9, "a_only": 2})
    fish = fish.assign(b_only=np.ceil(years), one=np.r_[1, [0] * 72])
    fits = jaxtag.SheddingModel(fish, initial_retention=1).fit_each("boat")["b"].bootstrap(8)
    counts = ["years", "both", "a_only", "b_only"]
    assert_frame_equal(again(again(fits, part=1)).table(7)[counts], fits.table(7)[counts])


def test_failed_replicates_stay_failed(again):
    few = pd.DataFrame({"years": [1.0], "both": [1], "one": [2]})
    fits = jaxtag.SheddingModel(few, initial_retention=1).fit().bootstrap(30)
    assert not fits.converged.all()
    assert_frame_equal(again(fits).confint(), fits.confint())


@pytest.mark.parametrize("name", ["shedding_0.1.0", "formula_format_2"])
def test_a_loaded_checkpoint_is_saved_as_it_is(again, tmp_path, name):
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        again(jaxtag.load(copy_of(name, tmp_path)))


def test_your_own_model_keeps_its_numbers_and_says_what_it_lacks(again):
    model = jaxtag.Model(
        lambda params, y: -((y - params["mean"]) ** 2).sum() / 2 - (params["b"] ** 2).sum(),
        {"mean": 0.0, "b": np.ones(2)},
        np.arange(4.0),
        simulate=lambda key, params, y: params["mean"] + jax.random.normal(key, y.shape),
        fixed={"b[1]": 2.0},
        priors={"b[0]": "normal(1, 1)"},
    )
    with pytest.warns(FitWarning, match="same prior"):
        replicates = model.fit().bootstrap(50)
    twin = again(again(replicates))
    assert_frame_equal(*(each.confint(derive=lambda p: p["mean"] * p["b[1]"]) for each in (twin, replicates)))
    assert twin.plot().axes
    for needs_code in (lambda: twin.table(0), lambda: twin[0], lambda: twin.confint("bca")):
        with pytest.raises(DataError, match="saved file does not hold"):
            needs_code()
    for fits in (model.sweep(mean=[1, 2]), model.study({"mean": 1, "b[0]": 0}, 5)):
        assert_frame_equal(again(fits).confint("wald"), fits.confint("wald"))


@pytest.mark.parametrize("name", ["bootstrap", "study", "each", "sweep", "own_model", "checkpoint"])
def test_a_version_2_file_gives_the_numbers_in_it(name):
    file = FOLDER / f"{name}_v2.json"
    objects = json.loads(file.read_text())["objects"]
    # A later version may draw other data from a seed.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data sets of these replicates")
        fits, saved = jaxtag.load(file), objects[-1]
    for key, table in (("values", fits.params), ("se", fits.se)):
        rows = [objects[fit["object"]][key] for fit in saved["fits"]] if "fits" in saved else None
        np.testing.assert_allclose(table, np.array(rows or np.transpose(saved[key]), float), rtol=1e-6)


def test_other_draws_keep_the_numbers_and_refuse_what_needs_the_data(tmp_path, monkeypatch):
    fits = bluefin().bootstrap(40, seed=2)
    fits.save(tmp_path / "fits.json")
    data = Draws.data
    monkeypatch.setattr(Draws, "data", lambda draws, first, stop: data(draws, first + 1, stop + 1))
    with pytest.warns(FitWarning, match="cannot be drawn again"):
        twin = jaxtag.load(tmp_path / "fits.json")
    assert_frame_equal(twin.confint(), fits.confint())
    for needs_data in (lambda: twin.table(0), lambda: twin[0], lambda: twin.confint("bca")):
        with pytest.raises(DataError, match="cannot be drawn again"):
            needs_data()
    with pytest.warns(FitWarning, match="is saved. The data sets"):
        fits.save(tmp_path / "fits.json")


@pytest.mark.parametrize(
    ("change", "sealed", "message"),
    [
        (lambda saved: saved["values"][0].reverse(), False, "fail their checksum"),
        (lambda saved: saved.pop("checksum"), False, "damaged"),
        (lambda saved: saved["se"][0].pop(), True, "differ in length"),
        (lambda saved: saved["parameters"].append("shape"), True, "differ in these parameters"),
        (lambda saved: saved["draws"].update(group=10**12), True, "impossible size"),
        (lambda saved: saved["draws"].update(rows=10**12), True, "past the limit"),
        (lambda saved: saved["failed"].update(stalled=[10**6]), True, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, sealed, message):
    whole = json.loads((FOLDER / "bootstrap_v2.json").read_text())
    change(saved := whole["objects"][-1])
    if sealed:
        saved["checksum"] = document.checksum(saved)
    (tmp_path / "fits.json").write_text(json.dumps(whole))
    with pytest.raises(DataError, match=f"fits.json.*{message}"):
        jaxtag.load(tmp_path / "fits.json")


def test_a_refused_save_leaves_the_old_file(tmp_path, monkeypatch):
    SBT[SBT.experiment == 5].to_csv(data := tmp_path / "fish.txt", index=False)
    fits, before = jaxtag.SheddingModel(data).fit().bootstrap(40), data.read_text()
    (old := tmp_path / "old.json").write_text("old")
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    for path, message in [
        (data, "holds the data"),
        (tmp_path / "f.rds", "End the name"),
        (old, "checkpoint"),
    ]:
        with pytest.raises(DataError, match=message):
            fits.save(path)
    assert [path.read_text() for path in sorted(tmp_path.iterdir())] == [before, "old"]
