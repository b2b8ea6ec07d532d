"""Animals that are seen many times, permanent marks on some, and the loss of both tags at once."""

import numpy as np
import observation_oracle as oracle
import pandas as pd
import pytest

import jaxtag
from jaxtag import DataError, FitWarning, Retention, SheddingModel


class Gamma:
    """The cumulative hazard of the gamma curve at an age, and the age at a cumulative hazard."""

    def __init__(self, rate, heterogeneity):
        self.rate, self.spread = rate, heterogeneity or 1e-9

    def hazard_by(self, age):
        return np.log1p(self.rate * self.spread * age) / self.spread

    def age_at(self, hazard):
        return np.expm1(self.spread * hazard) / (self.rate * self.spread)


def animals(count, heterogeneity=1.0, dependence=2.0, double_loss=0.08, seed=4):
    curve = Gamma(0.5, heterogeneity)
    return oracle.animals(np.random.default_rng(seed), count, curve, 0.9, dependence, double_loss)


def test_replaced_unlike_dependent_tags_on_some_marked_animals_have_scipys_likelihood(x64):
    table = animals(14)
    # Without a mark, an animal is lost to sight with the last of its tags.
    marked = table.animal < "F4"
    numbers = table[["tag_a", "tag_b"]]
    known = ((numbers == numbers.shift()) & (numbers != "")).any(axis=1) | (table.days == 0)
    table = table.assign(chip=marked)[marked | known.groupby(table.animal).cummin()]
    options = {"rate": "tag", "heterogeneity": 1, "dependence": 2, "double_loss": 0.08}
    model = SheddingModel(
        table.sample(frac=1, random_state=1), "gamma", fish="animal", permanent_mark="chip", **options
    )
    hazards = [oracle.gamma(0.5, 1), oracle.gamma(0.3, 1)]
    expected = sum(
        oracle.sightings_loglik(own, hazards, 0.9, 2, 0.08, chip) for chip, own in table.groupby("chip")
    )
    assert model.loglik({"rate[A]": 0.5, "rate[B]": 0.3, "initial_retention": 0.9}) == pytest.approx(
        expected, abs=1e-8
    )


def test_like_tags_of_one_age_have_it_too(x64):
    table = animals(12)
    first = table.groupby("animal")[["tag_a", "tag_b"]].transform("first")
    table[["tag_a", "tag_b"]] = first.where(first == table[["tag_a", "tag_b"]], "")
    counted = table.assign(tags=(table[["tag_a", "tag_b"]] != "").sum(axis=1))[["animal", "days", "tags"]]
    model = SheddingModel(
        counted[counted.days > 0], "piecewise", knots=[1], fish="animal", permanent_mark=True, dependence=2
    )
    named = oracle.sightings_loglik(table, [oracle.piecewise([0.5, 0.2], [1])] * 2, 0.9, 2, 0, 1)
    either = np.log(2) * ((counted.tags == 1) & (counted.tags.shift() == 2)).sum()
    found = model.loglik({"rate[0-1]": 0.5, "rate[1+]": 0.2, "initial_retention": 0.9})
    assert found == pytest.approx(named + either, abs=1e-7)


@pytest.mark.parametrize(
    ("curve", "heterogeneity", "dependence"), [("gamma", 1.0, 1), ("constant", 0.0, 2.0)]
)
@pytest.mark.slow
def test_simulated_animals_give_the_truth(curve, heterogeneity, dependence):
    options = {"double_loss": "estimate", "dependence": 1 if dependence == 1 else "estimate"}
    table = animals(2000, heterogeneity, dependence)
    fit = SheddingModel(table, curve, fish="animal", permanent_mark=True, **options).fit()
    truth = {"rate": 0.5, "initial_retention": 0.9, "double_loss": 0.08}
    truth = pd.Series(truth | {"heterogeneity": heterogeneity, "dependence": dependence})[fit.params.index]
    assert ((fit.params - truth).abs() < 3 * fit.se).all() and (fit.se < 0.3 * truth).all()

    known = Retention(curve, **fit.params)
    hazards, initial = [oracle.gamma(known.rate, known.heterogeneity or 0)] * 2, [known.initial_retention] * 2
    untagged = oracle.states(hazards, initial, 3, known.dependence, known.double_loss)(3)[3]
    assert [fit.carrying(3), known.carrying(3)] == pytest.approx([1 - untagged] * 2)


@pytest.fixture(scope="module")
def fit():
    return SheddingModel(animals(100, 0, 1, 0), fish="animal", permanent_mark=True).fit()


@pytest.mark.parametrize("method", ["parametric", "resample"])
def test_bootstraps_draw_whole_animals(fit, method):
    replicates = fit.bootstrap(300, method=method)
    assert replicates.params.std().tolist() == pytest.approx(fit.se.tolist(), rel=0.2)
    assert ((replicates.params.mean() - fit.params).abs() < 0.25 * fit.se).all()


def test_simulated_histories_hang_together_and_are_read_back(fit):
    drawn = fit.simulate(n=100, seed=2)
    had_a, put_on = (drawn[name].isin(["both", "a_only"]) for name in ("tags_before", "tags_new"))
    has_a = drawn.both + drawn.a_only > 0
    assert had_a.equals(has_a.groupby(drawn.animal).shift(fill_value=False) | put_on)
    assert drawn.animal.nunique() == 100 and not (has_a & ~had_a).any()
    again = SheddingModel(drawn, fish="animal", permanent_mark=True).fit()
    assert ((again.params - fit.params).abs() < 3 * fit.se).all()


def test_sightings_are_described_checked_drawn_and_saved(fit, tmp_path):
    assert "500 sightings of 100 animals" in fit.summary()
    test, residuals = fit.goodness_of_fit(), fit.residuals()
    assert test.p_value > 0.01 and {"both", "a_only", "b_only"} <= set(test.table["tags_before"])
    assert (residuals["expected"] > 0).all() and residuals["quantile"].std() == pytest.approx(1, abs=0.1)
    assert "previous sighting" in fit.plot().get_supxlabel() + fit.plot().axes[0].get_xlabel()
    fit.save(tmp_path / "fit.json")
    assert jaxtag.load(tmp_path / "fit.json").params.equals(fit.params)


def test_the_leatherbacks_fit_from_their_file(outside):
    options = {
        "fish": "ID",
        "columns": {"tag_a": "L", "tag_b": "R"},
        "permanent_mark": True,
        "on_bad": "drop",
    }
    with pytest.warns(FitWarning) as caught:
        fit = SheddingModel(outside / "leatherback/sightings.csv", dependence="estimate", **options).fit()
    assert any("overlooked" in str(each.message) for each in caught)
    assert fit.params.tolist() == pytest.approx([0.12, 0.95, 1.2], rel=0.06)


MIXED = pd.DataFrame(
    {"years": 1, "marked": ["yes", "no"], "both": [49, 147], "one": [42, 126], "none": [9, 0]}
)


def test_only_unmarked_fish_are_conditioned_on_being_seen():
    fit = SheddingModel(MIXED, permanent_mark="marked", initial_retention=1).fit()
    assert fit.params["rate"] == pytest.approx(-np.log(0.7))
    assert fit.observed()[["shed", "fitted"]].to_numpy() == pytest.approx(0.3)
    assert fit.residuals()["expected"].tolist() == pytest.approx([147, 126, 49, 42, 9])
    assert fit.simulate(n=5000).groupby("marked")["none"].sum().gt(0).to_dict() == {"no": False, "yes": True}


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (MIXED.assign(marked=["no", "yes"]), {"permanent_mark": "marked"}, "row 0 .*no mark"),
        (MIXED.assign(marked=["yes", "maybe"]), {"permanent_mark": "marked"}, "row 1 .*yes or no"),
        (MIXED.assign(none=0), {"double_loss": "estimate"}, "only from fish with a permanent mark"),
        (MIXED, {"fish": "marked", "reporting_a": 0.5}, "cannot be used with reporting_a"),
        (MIXED, {"fish": "marked", "total_mortality": 1}, "cannot be used with total_mortality"),
        (MIXED, {"fish": "marked"}, "several fish"),
        (
            pd.DataFrame({"id": 1, "years": [1, 2], "tags": 1}),
            {"fish": "id", "rate": "tag", "permanent_mark": True},
            "row 1.*no sighting says which",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_reason(table, options, message):
    with pytest.raises(DataError, match=message):
        SheddingModel(table, **options)


def test_a_column_of_marks_gives_the_sum_of_the_two_kinds_of_fish(x64):
    options = {"reporting_a": 0.8, "reporting_b": 0.6, "dependence": 1.7}
    params, table = {"rate": 0.4, "initial_retention": 0.9}, MIXED.assign(years=[1, 2])
    apart = [
        SheddingModel(table[at : at + 1], permanent_mark=not at, **options).loglik(params) for at in (0, 1)
    ]
    together = SheddingModel(table, permanent_mark="marked", **options).loglik(params)
    assert together == pytest.approx(float(sum(apart)), abs=1e-9)
