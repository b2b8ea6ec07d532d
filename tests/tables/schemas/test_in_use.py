"""Models take the readers' options, keep their warnings, and doubt only the columns that they use."""

import pandas as pd
import pytest
from advice import followed, said

import jaxtag
from jaxtag import DataError, FitWarning, SheddingModel, datasets

NUMBERS = "days,tag_a,tag_b\n" + "".join(
    f"{40 * i},{2 * i},{2 * i + 1 if i % 3 else 'NA'}\n" for i in range(1, 21)
)


def test_the_advice_on_na_gives_the_rate_of_the_clean_table(write):
    clean = pd.DataFrame({"days": range(40, 801, 40), "tags": [2 if i % 3 else 1 for i in range(1, 21)]})
    fit = followed(SheddingModel, write(NUMBERS), initial_retention=1).fit()
    assert fit.params["rate"] == pytest.approx(SheddingModel(clean, initial_retention=1).fit().params["rate"])
    assert fit.warnings == []


def test_a_warning_of_the_table_stays_with_its_fit_when_that_is_saved(write, tmp_path):
    with pytest.warns(FitWarning):
        fit = SheddingModel(write(NUMBERS), initial_retention=1, on_bad="drop").fit()
    assert "may bias the rate of shedding" in fit.warnings[0]
    fit.save(tmp_path / "fit.json")
    with pytest.warns(FitWarning, match="may bias"):
        assert jaxtag.load(tmp_path / "fit.json").warnings == fit.warnings


def test_lone_numbers_in_column_a_are_doubted_by_a_model_that_tells_the_tags_apart(write):
    assert "order of writing" in said(SheddingModel, write(NUMBERS), rate="tag", na="lost")


def test_a_model_takes_one_release_date(write):
    model = SheddingModel(write("recapture_date,tags\n2005-01-01,2\n"), release_date="2001-01-01")
    assert model.arrays.years.tolist() == [4]


def test_an_option_that_a_model_lacks_is_said_to_be_the_readers(write):
    with pytest.raises(DataError, match="Give dayfirst to jaxtag.read_recaptures"):
        SheddingModel(write("release_date,recapture_date,tags\n01/02/2009,2010-01-01,2\n"))


def test_slips_in_a_covariate_matter_only_if_it_is_used():
    columns = {
        "length": [*range(50, 61), -999],
        "tagger": ["Ann Lee"] * 11 + ["Ann Le"],
        "boat": ["Boat A"] * 11 + ["Boat B"],
    }
    frame = pd.DataFrame(columns).assign(days=range(1, 13), tags=2)
    assert not said(SheddingModel, frame, rate="boat")
    assert "-999 is far from the other values: row 11" in said(SheddingModel, frame, rate="~ length")
    assert "'Ann Le' (row 11) and 'Ann Lee'" in said(SheddingModel, frame, rate="tagger")


@pytest.mark.parametrize("formula", ["~ log(length)", "~ I(1 / length) + tag", "~ boat + log(length)"])
def test_a_formula_blames_the_row_of_the_file(write, formula):
    path = write(
        "days,tags,length,boat\n900,2,61,p\n700,1,55,q\n500,2,58,p\n300,2,70,q\n100,1,0,p\n", "fish.csv"
    )
    with pytest.raises(DataError, match=r"length is 0[^(]* \(\S*fish.csv, row 6\)"):
        SheddingModel(path, rate=formula)


def test_a_value_given_for_a_prediction_is_blamed_and_no_row():
    frame = pd.DataFrame({"years": 1, "boat": ["p", "q"], "both": [20, 15], "one": [5, 9]})
    fit = SheddingModel(frame, rate="~ boat", initial_retention=1).fit()
    with pytest.raises(DataError, match="unknown level where boat is 'z', and the formula"):
        fit.predict([1], at={"boat": "z"})


def test_hsh_does_not_take_a_row_of_counts_for_one_fish():
    returns = pd.DataFrame({"years": [0.5, 1.5, 2.5], "No. of fish": [120, 60, 25]})
    assert "each row as one fish" in said(jaxtag.classic.hsh, returns, released=1000)


def test_the_published_tables_raise_no_doubt():
    for name in ("sbt_double_tag_returns", "abt_double_tag_returns"):
        assert not said(jaxtag.read_recaptures, datasets.load(name))


def test_a_warning_of_a_programme_stays_with_its_fit():
    releases = pd.DataFrame({"release_area": "lake", "release_period": [2015, 2016], "released": 500})
    returns = pd.DataFrame({"release_period": [2015, 2015, 2016], "period": [2015, 2016, 2016]})
    with pytest.warns(FitWarning):
        fit = jaxtag.ReturnsModel(
            releases, returns.assign(fishery="lake", returns=[30, 20, 25]), period_length=0.25
        ).fit()
    assert "look like calendar years" in fit.warnings[0]
