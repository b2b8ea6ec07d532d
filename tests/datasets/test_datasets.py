from importlib import resources
from pathlib import Path

import pandas as pd
import pytest

from jaxtag import datasets
from jaxtag.errors import DataError


def test_every_shipped_file_loads_and_has_a_credit():
    shipped = sorted(file.name for file in (resources.files(datasets) / "data").iterdir())
    assert shipped == sorted(f"{name}.csv" for name in datasets.names())
    for name in datasets.names():
        assert len(datasets.load(name)) > 1
        assert "Fishery Bulletin" in datasets.source(name)


def test_southern_bluefin_recaptures_add_up_to_hampton_and_kirkwoods_table_1():
    totals = datasets.load("sbt_double_tag_returns").groupby("experiment")[["both", "one"]].sum()
    assert totals["both"].tolist() == [253, 3199, 929, 164, 264, 236, 1853, 1117]
    assert totals["one"].tolist() == [153, 862, 300, 54, 264, 120, 472, 176]


def test_atlantic_bluefin_returns_add_up_to_baglins_grand_total():
    table = datasets.load("abt_double_tag_returns")
    totals = table.groupby("return_year")[["both", "one"]].sum()
    assert totals.to_numpy().tolist() == [[144, 22], [183, 79], [28, 33]]
    assert table.loc[table.return_year == 1, "released"].sum() == 3121


def test_hamptons_estimates_are_the_ones_the_fits_are_tested_against():
    expected = pd.read_csv(Path(__file__).parents[1] / "data" / "sbt_analysis_expected.csv")
    shipped = datasets.load("sbt_analysis_estimates")
    assert shipped.to_numpy().tolist() == expected.iloc[:, :5].to_numpy().tolist()


@pytest.mark.parametrize("function", [datasets.load, datasets.source])
def test_a_misspelt_name_gets_a_suggestion(function):
    with pytest.raises(DataError, match="Did you mean 'sbt_double_tag_returns'"):
        function("sbt_double_tag_return")
