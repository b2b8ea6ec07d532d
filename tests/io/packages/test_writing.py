"""Seeded programmes are written, read again and damaged."""

import re

import numpy as np
import pandas as pd
import pytest
from package_files import SETS, written

import jaxtag
from jaxtag import DataError, FitWarning, Programme, read_programme

LABELS = ["North", "*/ 11 5; /*", "1 # do tags", "Île 9", "7", "@model", '"; #_StartYr']


def drawn(seed, places):
    """A programme with awkward labels, and `places` areas of one fishery each."""
    rng = np.random.default_rng(seed)
    count, areas = rng.integers(1, 6), rng.permutation(LABELS)[:places]
    releases = pd.DataFrame(
        {
            "cohort": rng.permutation(LABELS)[:count],
            "release_area": rng.choice(areas, count),
            "release_period": rng.integers(3, 8, count),
            "released": rng.integers(200, 900, count),
            "release_age": rng.integers(2, 20, count) / 4,
            "release_length": rng.integers(300, 600, count) / 10,
            "tagger": rng.choice(LABELS, count),
        }
    )
    cells = [
        (row.cohort, period, area, rng.integers(period == 9, 5))
        for row in releases.itertuples()
        for period in range(row.release_period, 10)
        for area in areas
    ]
    returns = pd.DataFrame(cells, columns=["cohort", "period", "recapture_area", "returns"])
    return Programme(releases, returns, period_length=rng.choice([1, 0.25, 1 / 12]))


def assert_same(first, second):
    for name in ("releases", "returns"):
        tables = (getattr(each, name) for each in (first, second))
        keys = ["cohort", "period", "fishery"] if name == "returns" else ["cohort"]
        pd.testing.assert_frame_equal(*(table.sort_values(keys, ignore_index=True) for table in tables))


@pytest.mark.parametrize("format", ["ss3", "mfcl", "mark"])
@pytest.mark.parametrize("seed", range(4))
def test_what_is_written_is_read_again_whatever_its_labels(tmp_path, format, seed):
    programme = drawn(seed, 1 if format == "mark" else 3)
    programme.write(path := tmp_path / "out", format)
    again = read_programme(path)
    assert_same(programme, again)
    assert programme.options.items() <= again.options.items()
    text = path.read_text("ascii")
    bare = re.sub(r"/\*.*?\*/|recovery matrix group=" if format == "mark" else "#.*", "", text)
    assert re.fullmatch(r"[\d.\s;]*", bare)


@pytest.mark.parametrize("name", ["ss3", "mfcl", "casal2"])
def test_a_folder_keeps_the_tables_the_options_and_the_notes(tmp_path, name):
    programme = read_programme(*written(tmp_path, SETS[name]))
    programme.write(tmp_path / "out", "csv")
    again = read_programme(tmp_path / "out")
    assert again.returns.equals(programme.returns) and again.effort.equals(programme.effort)
    pd.testing.assert_frame_equal(again.releases, programme.releases, check_dtype=False)
    assert repr(again.options) == repr(programme.options) and set(programme.notes) <= set(again.notes)


def test_the_packages_own_numbers_are_written_back(tmp_path):
    def numbers(text):
        return [float(word) for word in re.sub("#.*", "", text).split()]

    read_programme(*written(tmp_path, SETS["mfcl"])[:2]).write(tmp_path / "out", "mfcl")
    assert numbers((tmp_path / "out").read_text()) == numbers(SETS["mfcl"]["tag"])
    read_programme(*written(tmp_path, SETS["ss3"])).write(tmp_path / "out", "ss3")
    expected = """1 2 4 1 4   1 1 2001 1 0 1 3 500   2 2 2002 2 0 0 4 300.5
        1 2001 1 1 12   1 2002 1 1 9   1 2003 2 3 4   2 2003 1 3 9"""
    assert numbers((tmp_path / "out").read_text()) == numbers(expected)


def test_simulated_fish_can_be_written_and_a_package_that_would_be_misled_is_warned_of(tmp_path):
    releases = pd.DataFrame({"release_area": ["a", "b"], "released": [300, 200]})
    fish = jaxtag.simulate_fish(releases, mortality=0.2, catchability=0.3, movement=0.2, last_period=4)
    for format, doubt in [("ss3", "no release_age"), ("mfcl", "no release_length"), ("mark", "summed over")]:
        with pytest.warns(FitWarning, match=doubt):
            Programme(releases, fish).write(tmp_path / format, format)
        assert read_programme(tmp_path / format).returns["returns"].sum() == len(fish)


def test_blank_cells_are_warned_of_and_kept(tmp_path):
    programme = read_programme(*written(tmp_path, SETS["casal2"]))
    with pytest.warns(FitWarning) as caught:
        programme.write(tmp_path / "out", "mark")
    assert any("will take them as 0" in str(each.message) for each in caught)
    assert read_programme(tmp_path / "out").returns.equals(programme.returns)


def damaged(text, rng):
    words = list(re.finditer(r"\S+", text))
    start, end = words[rng.integers(len(words))].span()
    junk = rng.choice(["", "-1", "0", "1e99", "nan", "x", "999999999", "2.5", "\0", "7 7", "*", "@"])
    return text[:start] if rng.random() < 0.3 else text[:start] + junk + text[end:]


@pytest.mark.parametrize("name", [*SETS, "written ss3", "written mfcl", "written mark"])
def test_damage_gives_a_programme_or_an_error_that_names_a_file(tmp_path, name):
    rng, files, refused = np.random.default_rng(len(name)), SETS.get(name), 0
    if files is None:
        drawn(0, 1).write(tmp_path / "out", name.split()[1])
        files = {"out": (tmp_path / "out").read_text()}
    for _ in range(25):
        victim = str(rng.choice(list(files)))
        try:
            programme = read_programme(*written(tmp_path, files | {victim: damaged(files[victim], rng)}))
        except DataError as error:
            refused += 1
            assert str(tmp_path) in str(error)
        else:
            assert np.isfinite(programme.releases["released"]).all()
            assert not (programme.returns["returns"] < 0).any()
    assert refused >= 3


@pytest.mark.parametrize(("name", "file"), [("ss3", "data"), ("mfcl", "tag"), ("mfcl", "frq")])
def test_a_file_that_lacks_its_last_lines_is_never_read(tmp_path, name, file):
    lines = SETS[name][file].splitlines(keepends=True)
    for count in range(2, len(lines)):
        with pytest.raises(DataError, match=file):
            read_programme(*written(tmp_path, SETS[name] | {file: "".join(lines[:count])}))


def test_dates_are_put_into_the_periods_that_the_model_has():
    releases = pd.DataFrame({"release_area": ["a"], "release_date": ["2020-01-01"], "released": [50]})
    fish = pd.DataFrame({"recapture_area": "a", "recapture_date": ["2020-02-01", "2020-11-15"]})
    returns = Programme(releases, fish).model(period_length=0.25)._record.inputs()["returns"]
    assert returns["period"].diff().iloc[-1] == 3


RELEASES = pd.DataFrame(
    {"release_area": "N", "release_period": [1, 2], "released": 99, "release_age": 2, "release_length": 30}
)
RETURNS = pd.DataFrame(
    {"release_period": [1, 1, 2], "period": [1, 2, 3], "recapture_area": "N", "returns": 5}
)


@pytest.mark.parametrize("format", ["ss3", "mfcl", "mark"])
def test_a_blank_cell_survives_being_written_twice(tmp_path, format):
    programme = first = Programme(RELEASES, RETURNS.assign(returns=[5, np.nan, 3]))
    for _ in range(2):
        with pytest.warns(FitWarning, match="blank"):
            programme.write(tmp_path / "out", format)
        programme = read_programme(tmp_path / "out")
    assert_same(first, programme)


def test_unequal_periods_are_not_passed_off_as_equal(tmp_path):
    programme = Programme(RELEASES, RETURNS, period_length={1: 0.25, 2: 0.75, 3: 0.5})
    programme.write(path := tmp_path / "out", "mark")
    assert "0.25, 0.75, 0.5 years apart" in path.read_text()
    for format in ("ss3", "mfcl"):
        with pytest.warns(FitWarning, match="unequal lengths"):
            programme.write(path, format)


def test_a_mistaken_option_is_not_written(tmp_path):
    with pytest.raises(DataError, match="Did you mean 'period_length'"):
        Programme(RELEASES, RETURNS, period_lenght=0.25)
    for name in ("mixing", "max_periods"):
        with pytest.raises(DataError, match=f"{name} must be a whole number"):
            Programme(RELEASES, RETURNS, **{name: 1.5}).write(tmp_path / "out", "ss3")
