import json
import warnings

import numpy as np
import pandas as pd
import pytest
from records import table_of
from saved_fits import bluefin, loaded, path

import jaxtag
from jaxtag import DataError, FitWarning
from jaxtag.io import reading
from jaxtag.util import limits


def again(fit, folder):
    fit.save(folder / "fit.json")
    return jaxtag.load(folder / "fit.json")


def edited(folder, change, name="shedding"):
    document = json.loads(path(name).read_text())
    document["jaxtag"] = jaxtag.__version__
    change(document)
    (folder / "edited.json").write_text(json.dumps(document))
    return folder / "edited.json"


def option(name, value):
    return lambda document: document["objects"][-2]["arguments"].update({name: value})


def result(name, value):
    return lambda document: document["objects"][-1].update({name: value})


@pytest.mark.parametrize("name", ["shedding", "returns", "joint"])
def test_a_version_1_file_gives_the_numbers_in_it_and_can_be_saved_again(name, tmp_path):
    fit, saved = loaded(name), json.loads(path(name).read_text())["objects"][-1]
    assert fit.converged
    assert fit.params.to_dict() == dict(zip(saved["parameters"], saved["values"], strict=True))
    np.testing.assert_allclose(fit.se[saved["parameters"]], saved["se"], rtol=1e-9)
    assert fit.loglik == pytest.approx(saved["loglik"], abs=1e-9)
    assert again(fit, tmp_path).summary() == fit.summary()


@pytest.mark.parametrize("name", ["robust", "effects"])
def test_a_version_2_file_gives_the_numbers_in_it(name):
    file = path(name).with_name(f"{name}_v2.json")
    fit, saved = jaxtag.load(file), json.loads(file.read_text())["objects"][-1]
    np.testing.assert_allclose([fit.params, fit.se], [saved["values"], saved["se"]], rtol=1e-6)
    assert fit.warnings == saved["warnings"]


def test_the_shedding_file_still_means_the_same_model():
    fit = loaded("shedding")
    table = json.loads(path("shedding").read_text())["objects"][0]
    fish = pd.DataFrame({column["name"]: column["values"] for column in table["columns"]})
    centre = fish["length"].mean()
    rate = np.exp(
        fit.params["rate:Intercept"] + fit.params["rate:center(length)"] * (fish["length"] - centre)
    )
    at_first = [fit.params.get(f"initial_retention[{tagger}]", 0.9) for tagger in fish["Tagger"]]
    kept = at_first * np.exp(-rate * fish["years"])
    assert fit.loglik == pytest.approx(np.log(np.where(fish["both"], kept, 1 - kept) / (2 - kept)).sum())
    case = {"length": fish["length"][0], "Tagger": fish["Tagger"][0]}
    assert fit.predict(fish["years"][0], "retention", at=case)["estimate"].item() == pytest.approx(kept[0])
    for words in ("row 5 ('-5'), column 'DAL'", "beta(18, 2)", "initial_retention[<b>] = 0.9"):
        assert words in fit.summary()


def test_the_returns_file_has_hamptons_estimates_and_bootstraps():
    fit = loaded("returns")
    assert fit.params["mortality"] == pytest.approx(0.23, abs=0.005)
    assert fit.predict()["expected"].sum() == pytest.approx(5481, abs=5481**0.5)
    spread = fit.bootstrap(200, seed=1, se=False).params.std()
    np.testing.assert_allclose(spread, fit.se, rtol=0.25)


def test_the_joint_file_still_means_the_same_formula():
    fit = loaded("joint")
    effort, warmth = np.array([1, 1.1, 0.9, 1, 1.05]), np.array([12, 15, 12, 11, 14])
    slope = fit.params["catchability:center(warmth)"] * (warmth - np.unique(warmth).mean())
    fishing = effort * np.exp(fit.params["catchability:Intercept"] + slope)
    np.testing.assert_allclose(fit.predict("fishing")["estimate"], fishing)


def test_a_shared_shedding_model_is_loaded_once_and_redrawn():
    fit = loaded("joint")
    assert list(fit.params.index[3:]) == ["shedding[b,c].rate", "shedding[b,c].initial_retention"]
    assert "Recaptures of shedding[a]" in fit.summary()
    with pytest.warns(FitWarning, match="same prior"):
        replicates = fit.bootstrap(4, se=False)
    drawn = [replicates.table(i, "shedding[b,c]") for i in range(2)]
    assert [table[["both", "one"]].to_numpy().sum() for table in drawn] == [2325, 2325]
    assert not drawn[0].equals(drawn[1])


def test_a_loaded_fit_predicts_and_bootstraps_as_the_original_does(tmp_path):
    fit = bluefin()
    twin = again(fit, tmp_path)
    assert type(twin) is type(fit)
    pd.testing.assert_frame_equal(twin.cov, fit.cov, check_exact=True)
    for method in ("predict", "confint", "residuals"):
        pd.testing.assert_frame_equal(getattr(twin, method)(), getattr(fit, method)())
    pd.testing.assert_frame_equal(twin.bootstrap(20, seed=3).params, fit.bootstrap(20, seed=3).params)


def test_a_table_among_the_options_is_saved_and_not_its_path(tmp_path):
    (deaths := tmp_path / "deaths.csv").write_text("tags,natural\nboth,0.3\none,0.2\n")
    fit = jaxtag.SheddingModel(table_of(bluefin(7).model), mortality=deaths).fit()
    deaths.unlink()
    assert again(fit, tmp_path).summary() == fit.summary()


def test_one_of_many_fits_is_saved_with_its_own_data(tmp_path):
    model = jaxtag.SheddingModel(jaxtag.datasets.load("sbt_double_tag_returns"))
    members = (
        model.fit_each("experiment")[2],
        model.sweep(initial_retention=[0.9])[0.9],
        bluefin().bootstrap(3)[2],
    )
    for fit in members:
        twin = again(fit, tmp_path)
        assert (twin.params.to_dict(), twin.at_bound) == (fit.params.to_dict(), fit.at_bound)
        pd.testing.assert_series_equal(twin.model.fit().params, fit.params, rtol=1e-5)


@pytest.mark.parametrize(
    ("table", "options", "doubt"),
    [
        (
            {"years": [1, 2], "both": [0, 0], "one": [3, 2]},
            {"fixed": {"initial_retention": 1}},
            "does not exist",
        ),
        ({"years": [1], "both": [30], "one": [10]}, {}, "Not identified"),
    ],
)
def test_a_doubtful_fit_is_as_doubtful_once_loaded(tmp_path, table, options, doubt):
    with pytest.warns(FitWarning):
        fit = jaxtag.SheddingModel(pd.DataFrame(table), **options).fit()
    fit.warnings.append("Only the search knew this.")
    with warnings.catch_warnings(record=True, action="always") as caught:
        twin = again(fit, tmp_path)
    assert any(doubt in str(each.message) for each in caught)
    assert twin.summary() == fit.summary()
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)


def test_code_is_not_saved_and_the_old_file_stays(tmp_path):
    class Mine(jaxtag.SheddingModel):
        pass

    (tmp_path / "fit.json").write_text("old")
    own = jaxtag.Model(lambda params, y: -((y - params["mean"]) ** 2).sum(), {"mean": 0.0}, np.ones(3))
    for model in (own, Mine(table_of(bluefin().model))):
        with pytest.raises(DataError, match="its likelihood is code"):
            model.fit().save(tmp_path / "fit.json")
    assert (tmp_path / "fit.json").read_text() == "old"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document: document.update(version=99), "Upgrade jaxtag"),
        (lambda document: document.update(format="other"), "not a saved fit"),
        (lambda document: document["objects"].pop(), "does not end with a fit"),
        (lambda document: document["objects"][1].update(type="Model"), "does not know"),
        (lambda document: document["objects"][0]["columns"][0]["values"].pop(), "differ in length"),
        (lambda document: document["objects"][0]["columns"][0]["values"].reverse(), "log-likelihood at"),
        (lambda document: document["objects"][0]["columns"][0].update(dtype="V999999999"), "unknown dtype"),
        (option("rate", "~ open('made', 'w')"), "not a function"),
        (option("rate", "~ length.__class__"), "not allowed"),
        (option("recaptures", "other.csv"), "is a path"),
        (option("mortality", "other.csv"), "is a path"),
        (option("recaptures", {"object": 2}), "no known kind"),
        (option("colour", 1), "no option 'colour'"),
        (result("values", [-1.2, 0.0164, 0.9354, 0.9107]), "log-likelihood at"),
        (result("values", [-1.2, 0.0164, 1.5, 0.9107]), "outside its bounds"),
        (result("hessian", (-np.eye(4)).tolist()), "curvature"),
        (result("parameters", ["a", "b", "c", "d"]), "differ in these parameters"),
        (result("status", None), "damaged"),
        (result("warnings", [1]), "not a list of sentences"),
    ],
)
def test_an_edited_file_is_refused(tmp_path, monkeypatch, change, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(DataError, match=f"edited.json.*{message}"):
        jaxtag.load(edited(tmp_path, change))
    assert [each.name for each in tmp_path.iterdir()] == ["edited.json"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (option("effort", "other.csv"), "is a path"),
        (option("last_period", 10**9), "last_period"),
        (lambda document: document["objects"].extend([document["objects"][-2]] * 1000), "models and fits"),
    ],
)
def test_a_small_file_cannot_ask_for_much(tmp_path, change, message):
    with pytest.raises(DataError, match=message):
        jaxtag.load(edited(tmp_path, change, "returns"))


@pytest.mark.parametrize(
    ("module", "limit"),
    [(limits, "MAX_FILE_BYTES"), (limits, "MAX_ROWS"), (reading, "MAX_MODEL_SIZE")],
)
def test_the_limits_hold_for_saved_files(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 50)
    with pytest.raises(DataError, match="past the limit of 50"):
        jaxtag.load(path("shedding"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (path("shedding").read_bytes()[:2000], "cut short"),
        (b"years,tags\n1,2\n", "not JSON"),
        (b"\x80\x04\x95", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (None, "cannot be read"),
    ],
    ids=["cut", "csv", "pickle", "deep", "absent"],
)
def test_another_file_is_named_for_what_it_is(tmp_path, content, message):
    if content is not None:
        (tmp_path / "fit.json").write_bytes(content)
    with pytest.raises(DataError, match=message):
        jaxtag.load(tmp_path / "fit.json")


def test_a_likelihood_that_another_version_computed_differently_is_a_warning(tmp_path):
    def older(document):
        document["jaxtag"] = "0.0.1"
        document["objects"][-1]["loglik"] -= 1

    with pytest.warns(FitWarning, match="saved by jaxtag 0.0.1"):
        fit = jaxtag.load(edited(tmp_path, older))
    assert "fit it again" in " ".join(fit.summary().split())
