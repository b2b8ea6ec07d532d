"""What a shedding model refuses, what it warns of, and how it is split, swept and redrawn."""

import numpy as np
import pandas as pd
import pytest
from records import cautions_of, sampler_of
from scipy.optimize import minimize

import jaxtag
from jaxtag import DataError, FitWarning, SheddingModel
from jaxtag.optimize import compiling

SBT = jaxtag.datasets.load("sbt_double_tag_returns")
FISH = pd.DataFrame(
    {
        "years": [0.0, 0.5, 1.0, 2.0, 3.0, 3.5],
        "tags": ["both", "both", "A", "B", "both", "A"],
        "tagger": ["Al", "Bo", "Al", "Bo", "Al", "Bo"],
        "length": [50, 60, 70, 80, 90, 100.0],
    },
    index=range(10, 16),
)
DEATHS = {"tags": ["both", "one"], "fishing": [0.5, 0.2]}
NEVER_A = {"rate": "tag", "initial_retention": 1, "fixed": {"rate[A]": 0}}


def changed(row, **cells):
    table = FISH.copy()
    table.loc[row, list(cells)] = list(cells.values())
    return table


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (FISH.drop(columns="tags"), {}, "no column for the outcome"),
        (changed(12, years=-1), {}, "row 12.*negative"),
        (FISH.assign(count=[1, 1, 1.5, 1, 1, 1]), {}, "row 12.*count"),
        (FISH.assign(count=[1, -1, 1, 1, 1, 1]), {}, "row 11.*count"),
        (FISH.assign(count=0), {}, "no recaptured fish"),
        (changed(11, tags="none"), {}, "row 11, column 'tags'.*no tag.*permanent_mark"),
        (changed(13, length=np.nan), {"rate": "~ length"}, "row 13, column 'length'.*missing"),
        (changed(10, tags="A"), {"initial_retention": 1}, "row 10, column 'years'.*no time"),
        (changed(10, tags="A"), {"fixed": {"initial_retention": 1}}, "row 10, column 'years'.*no time"),
        (FISH, NEVER_A, "row 13, column 'tags'.*only B.*do not allow"),
        (FISH, {"rate": 0, "initial_retention": 1}, "3 rows cannot be used"),
        (FISH, {"rate": "tagger", "initial_retention": 1, "fixed": {"rate[Al]": 0}}, "1 row .*\n.*row 12"),
        (FISH, {"fixed": {"initial_retention": 0}}, "6 rows cannot be used"),
        (FISH, {"reporting_b": 0}, "row 13.*reporting of such fish is 0"),
        (
            changed(13, tags="none"),
            {"permanent_mark": True, "dependence": 0, "initial_retention": 1},
            "row 13.*no tag.*do not allow",
        ),
        (FISH, {"mortality": DEATHS | {"fishing": [0.5, 0]}}, "rows 12, 15.*no fishing"),
        (FISH, {"mortality": DEATHS | {"tags": ["both", "A"]}}, "no row for tags 'b_only'"),
        (FISH, {"mortality": DEATHS | {"fishing": [0.5, -1]}}, "row 1.*'fishing'"),
        (FISH, {"mortality": DEATHS | {"natrual": [0.1, 0.2]}}, "Did you mean 'natural'"),
        (FISH, {"mortality": DEATHS | {"tagger": ["Al", "Al"]}}, "no row for tags 'both', tagger Bo"),
        (FISH, {"curve": "gama"}, "Did you mean 'gamma'"),
        (FISH, {"shape": 2}, "curve='weibull'"),
        (FISH, {"rate": "taggr"}, "Did you mean 'tagger'"),
        (FISH, {"rate": "~ years"}, "curve='linear'"),
        (FISH, {"rate": "both"}, "is the outcome"),
        (FISH, {"dependence": "tag"}, "pair of tags"),
        (FISH, {"initial_retention": 1.2}, "from 0 to 1"),
        (FISH, {"curve": "weibull", "shape": 0}, "above 0"),
        (FISH, {"link": "log"}, "must be a dict"),
        (FISH, {"permanent_mark": "no"}, "permanent_mark"),
    ],
)
def test_bad_input_is_refused_by_row(table, options, message):
    with pytest.raises(DataError, match=message):
        SheddingModel(table, **options)


def test_an_impossible_fish_is_named_by_its_line_in_the_file_or_dropped_on_request(tmp_path):
    FISH.to_csv(path := tmp_path / "fish.csv", index=False)
    with pytest.raises(DataError, match=r"fish.csv.*\n.*row 5"):
        SheddingModel(path, **NEVER_A)
    fit = SheddingModel(path, **NEVER_A, on_bad="drop").fit()
    assert fit.loglik == SheddingModel(FISH.drop(13), **NEVER_A).fit().loglik
    assert "1 row of" in fit.summary() and "dropped: row 5" in fit.summary()


def test_a_row_with_no_fish_may_lack_its_time_and_covariates():
    table = SBT[SBT.experiment <= 2]
    padded = pd.concat([table, pd.DataFrame({"both": [0], "one": [0]})], ignore_index=True)
    fits = [SheddingModel(each).fit_each("experiment").params.to_numpy() for each in (table, padded)]
    np.testing.assert_array_equal(*fits)


def test_experiments_of_different_sizes_are_one_program():
    stream = np.random.default_rng(1)
    sizes = {"small": 10, "middling": 70, "large": 250}
    design = pd.concat(pd.DataFrame({"years": stream.exponential(2, n), "site": s}) for s, n in sizes.items())
    table = design.assign(both=stream.binomial(20, np.exp(-0.2 * design.years) * 0.8)).eval("one = 20 - both")
    before = compiling._program.cache_info().misses
    fits = SheddingModel(table).fit_each("site")
    assert fits.converged.all() and compiling._program.cache_info().misses - before <= 2  # with the checks
    np.testing.assert_allclose(
        fits.params.loc["small"], SheddingModel(table.iloc[:10]).fit().params, rtol=1e-8
    )


def test_fit_each_keeps_the_fixed_entries_that_a_part_has():
    table = SBT[SBT.experiment.isin([1, 7])].assign(era=lambda t: t.experiment > 6)
    fits = SheddingModel(table, rate="experiment", fixed={"rate[7]": 0.05}).fit_each("era")
    assert list(fits[False].params.index) == ["rate[1]", "initial_retention"]
    assert list(fits[True].params.index) == ["initial_retention"]


def test_a_formula_is_centred_and_scaled_on_the_fish_however_they_are_tabled():
    counts = np.array([1, 5, 2, 1, 3, 9])
    lengths = np.repeat(FISH.length, counts)
    for table in (FISH.assign(count=counts), FISH.iloc[np.repeat(np.arange(6), counts)]):
        known = {"fixed": {"rate:Intercept": -1, "rate:scale(length)": 0.5}, "initial_retention": 1}
        fit = SheddingModel(table, rate="~ scale(length)", **known).fit()
        hazards = fit.predict(1, "hazard", at={"length": lengths.mean() + lengths.std() * np.arange(2)})
        np.testing.assert_allclose(hazards.estimate, np.exp([-1, -0.5]))


def test_a_column_of_the_users_called_tag_is_not_confused_with_the_built_in_one():
    table = SBT[SBT.experiment <= 2].rename(columns={"experiment": "Tag"})
    assert list(SheddingModel(table).fit_each("Tag").params.index) == [1, 2]
    with pytest.warns(FitWarning, match="taken to mean tag A or B"):
        SheddingModel(table, rate="tag")


def test_a_sweep_is_the_fits_at_each_known_value():
    table = SBT[SBT.experiment == 1]
    fits = SheddingModel(table).sweep(initial_retention=[1, 0.9])
    wanted = [SheddingModel(table, fixed={"initial_retention": value}).fit() for value in (1, 0.9)]
    np.testing.assert_allclose(fits.params["rate"], [fit.params["rate"] for fit in wanted], rtol=1e-8)
    np.testing.assert_allclose(fits.loglik, [fit.loglik for fit in wanted])
    with pytest.raises(DataError, match="row 10"):
        SheddingModel(changed(10, tags="A")).sweep(initial_retention=[0.9, 1])


def test_a_replicate_is_a_whole_fit_of_its_own_fish():
    fit = SheddingModel(SBT[SBT.experiment == 3]).fit()
    fits = fit.bootstrap(4, method="resample", se=False)
    table, replicate = fits.table(2), fits[2]
    assert (table.both + table.one).sum() == 1229 and not table.both.equals(fits.table(1).both)
    fresh = SheddingModel(table).fit()
    pd.testing.assert_frame_equal(replicate.observed(), fresh.observed())
    assert replicate.simulate().years.equals(fresh.simulate().years)
    assert jaxtag.aic_table([replicate, fresh]).delta.max() < 1e-8
    with pytest.raises(DataError, match="different data"):
        jaxtag.aic_table([fit, replicate])


def test_resampling_clusters_keeps_each_whole():
    table = SBT[SBT.experiment.isin([1, 3])]
    fits = SheddingModel(table).fit().bootstrap(12, method="resample", cluster="experiment", se=False)
    totals = {fits.table(i)[["both", "one"]].to_numpy().sum() for i in range(12)}
    assert totals == {2 * 406, 406 + 1229, 2 * 1229}


def test_like_tags_are_the_special_case_of_unlike_ones_on_the_same_fish():
    like = SheddingModel(FISH, initial_retention=1).fit()
    unlike = SheddingModel(FISH, rate="tag", initial_retention=1)
    same = SheddingModel(FISH, rate="tag", initial_retention=1, fixed={"rate": like.params["rate"]}).fit()
    assert same.loglik == pytest.approx(like.loglik)
    assert jaxtag.lr_test(like, unlike.fit()).df == 1


def test_a_study_draws_from_one_model_and_fits_another():
    design = pd.DataFrame({"years": [0.5, 2.0] * 2, "tags": 2, "count": 5000, "tagger": list("xxyy")})
    source = SheddingModel(design, rate="tagger", initial_retention=1)
    fits = SheddingModel(design).study({"rate[x]": 0.3, "rate[y]": 0.3}, 16, source=source, se=False)
    assert fits.params["rate"].mean() == pytest.approx(0.3, rel=0.03)
    assert set(fits.table(0).tagger) == {"x", "y"}


def test_retention_that_rises_is_flagged():
    # Hearn et al.'s example: one tagger's tags all stay on, and the other's all fall off.
    years = np.arange(0.5, 8)
    q = np.exp(-0.9 * years)
    counts = {"both": 1000 * (0.25 + 0.75 * q**2), "one": 1500 * q * (1 - q)}
    with pytest.warns(FitWarning, match="appears to rise with time"):
        SheddingModel(pd.DataFrame(counts).round().assign(years=years)).fit()


def test_level_retention_is_seldom_said_to_rise():
    model = SheddingModel(pd.DataFrame({"years": np.arange(1, 41) / 8, "tags": 2, "count": 10}))
    stream, point = np.random.default_rng(0), np.array([0.0, 0.8])
    draws = sampler_of(model, point, "parametric", None)(stream, 500)
    flagged = [
        cautions_of(model._record.with_data({k: n[i] for k, n in draws.items()}), point) for i in range(500)
    ]
    assert sum(map(bool, flagged)) <= 8


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SBT[SBT.experiment == 5], {"rate": "tag", "initial_retention": 1}, "could be swapped"),
        (SBT[SBT.experiment == 5].assign(both=0), {}, "Every fish has lost a tag"),
        (SBT[SBT.experiment == 5].assign(one=0), {"curve": "gamma"}, "heterogeneity has no effect"),
    ],
)
def test_a_doubtful_fit_says_why(table, options, message):
    with pytest.warns(FitWarning) as caught:
        SheddingModel(table, **options).fit()
    assert any(message in str(each.message) for each in caught)


@pytest.mark.parametrize("seed", range(12))
def test_the_highest_maximum_is_found_where_the_floor_puts_corners_in_the_likelihood(seed):
    stream = np.random.default_rng(0)
    years, length = stream.exponential(2, 60).round(2), stream.normal(120, 20, 60).round()
    options = {"curve": "linear", "rate": "~ length", "link": {"rate": "identity"}, "fixed": {"slope": 0}}
    design = SheddingModel(pd.DataFrame({"years": years, "length": length, "tags": 2, "count": 5}), **options)
    table = design.simulate(
        {"rate:Intercept": -0.5, "rate:length": 0.005, "initial_retention": 0.9}, seed=seed
    )
    both, one = table.both.to_numpy(), table.one.to_numpy()

    def minus_loglik(x):
        q = min(x[2], 1 - 1e-12) * np.exp(-np.maximum(x[0] + x[1] * length / 100, 0) * years)
        return -(both @ np.log(q / (2 - q)) + one @ np.log(2 * (1 - q) / (2 - q)))

    with pytest.warns(FitWarning):
        fit = SheddingModel(table, **options).fit()
    assert fit.converged and "floored at zero" in " ".join(fit.summary().split())
    assert fit.loglik > -minimize(minus_loglik, [-0.5, 0.5, 0.9], method="Nelder-Mead").fun - 1e-3


def test_dropping_fish_with_no_covariate_warns_if_they_lost_more_tags():
    fish = pd.DataFrame({"years": 1.0, "both": [90, 80, 5], "one": [10, 20, 45], "sex": ["f", "m", None]})
    with pytest.warns(FitWarning, match="biases the rate"):
        SheddingModel(fish, rate="sex", on_bad="drop")
