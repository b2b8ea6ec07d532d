"""Each package's files give the tables and the options that their manuals say they mean."""

import gzip
import math

import numpy as np
import pytest
from package_files import CASAL2, MATRIX, SETS, SS3_DATA, SS3_TAGS, TAG, written
from scipy.special import expit

import jaxtag
from jaxtag import DataError, read_programme


@pytest.fixture
def read(tmp_path):
    return lambda name, **changes: read_programme(*reversed(written(tmp_path, SETS[name], **changes)))


def rows(table, *columns):
    return [tuple(row) for row in table[list(columns)].fillna(-1).to_numpy()]


@pytest.mark.parametrize("version", ["ss3", "ss3 3.24"])
def test_stock_synthesis(read, version):
    programme = read(version)
    assert rows(programme.releases, *programme.releases) == [
        ("1", "1", 4002, 500, 3, "female"),
        ("2", "2", 4005, 300.5, 4.25, "both"),
    ]
    assert rows(programme.returns, *programme.returns) == [
        ("1", 4002, "1", "Trawl", 12),
        ("1", 4004, "1", "Trawl", 9),
        ("1", 4007, "2", "Line", 4),
        ("2", 4006, "2", "Line", 9),
    ]
    catch = programme.effort.groupby("fishery")["catch"].agg(list).to_dict()
    assert catch == {"Trawl": [50, 50, 40, 45, 40, 40], "Line": [10, 10, 15, 15, 20, 20]}
    options = programme.options
    assert options["period_length"] == dict(zip(range(4002, 4008), [0.25, 0.75] * 3, strict=True))
    assert (options["shedding"].rate, options["shedding"].initial_retention) == pytest.approx(expit([-1, 2]))
    assert options["dispersion"]["value"].tolist() == [0.5, 0.001]
    assert options["fixed"] == {"reporting[known 1]": pytest.approx(expit(1))}
    # An SD of 0.5 about a logit of 0 is an SD of 1/8 about 1/2, and a beta's curvature there is 8(a - 1).
    assert options["priors"] == {"reporting[Trawl]": "beta(9, 9)"}
    stated = {"tags": 1, "mixing": 1, "mixing_rule": "fished", "max_periods": 4, "pool_late": True}
    assert stated.items() <= options.items() and options["routes"] == [("1", "2")]
    assert "800.5 fish released and 34 recaptured" in programme.notes[0]


def test_the_defaults_of_a_control_file_that_sets_nothing(read):
    options = read("ss3", control=("1 # TG_custom", "0 # TG_custom")).options
    assert (options["dispersion"], options["reporting"]) == pytest.approx((1, expit(7)))


def test_a_data_file_needs_no_comments(read, tmp_path):
    bare = "\n".join(line.partition("#")[0] for line in SS3_DATA.splitlines())
    assert read_programme(*written(tmp_path, {"bare": bare})).returns.equals(read("ss3").returns)


def test_a_return_where_the_catch_is_0_makes_that_catch_unknown(read):
    programme = read("ss3", data=("2003 0 3 40", "2003 2 3 40"))
    assert rows(programme.effort[programme.effort["catch"].isna()], "period", "fishery") == [(4006, "Line")]
    assert any("Line in 4006" in note for note in programme.notes)


def test_a_fleet_that_reports_nothing_gets_no_fishing(read):
    programme = read(
        "ss3", control=("0.4 0 0.5 6 3", "-20 0 0.5 6 -3"), data=("1 1 7\n1 2002 1 1", "1 3 7\n1 2002 1 3")
    )
    assert programme.options["fixed"] == {"catchability[Trawl]": 0}
    assert any("mortality then includes their fishing" in note for note in programme.notes)


def test_a_route_to_where_no_tag_is_reported_is_a_doubt(read):
    silent = read(
        "ss3", control=(" 1 0 0.5 6 -4", " -20 0 0.5 6 -4"), data=("3 4\n2 2003 1 3 9", "1 4\n2 2003 1 3 0")
    )
    models = silent.model(), silent.model(routes=[]), read("ss3").model()
    doubts = (jaxtag.tables.provenance(model._record.inputs()["releases"]).warnings for model in models)
    assert ["move to area 2, where no fleet reports" in " ".join(each) for each in doubts] == [
        True,
        False,
        False,
    ]


def test_multifan_cl(read):
    programme = read("mfcl")
    assert rows(programme.releases, *programme.releases) == [
        ("1", "1", 8040, 100.5, 32, "EARLY", 1, 1),
        ("1", "1", 8040, 200, 40, "EARLY", 1, 1),
        ("2", "2", 8042, 150, 36, "LATE", 2, 2),
    ]
    assert rows(programme.returns, "cohort", "period", "recapture_area", "returns") == [
        ("1", 8041, "1", 10),
        ("1", 8043, "2", 3),
        ("2", 8043, "2", 8),
    ]
    assert programme.effort["catch"].fillna(-1).tolist() == [50, 0, 60, 20, -1, 25, 55, 30]
    options = programme.options
    assert {cohort: curve.rate for cohort, curve in options["shedding"].items()} == {"1": 0.08, "2": 0.2}
    assert options["reporting"]["group"].tolist() == ["1", "known 1", "1", "3"]
    assert options["priors"] == {"reporting[1]": "normal(0.5, 0.25)", "reporting[3]": "normal(0.6, 0.1)"}
    assert (options["fixed"], options["mixing_rule"]) == ({"reporting[known 1]": 0.8}, "exact")
    assert (options["period_length"], options["routes"]) == (0.25, [("1", "2"), ("2", "1")])


@pytest.mark.parametrize("text", [TAG, SS3_TAGS.partition("\n")[2]])
def test_tags_alone_are_in_one_area(tmp_path, text):
    programme = read_programme(*written(tmp_path, {"tags": text}))
    assert set(programme.releases["release_area"]) == set(programme.returns["recapture_area"]) == {"all"}
    assert set(programme.releases["region"]) == {1, 2} and programme.effort is None
    assert any("areas are not known" in note for note in programme.notes)


def test_casal2(read):
    programme = read("casal2")
    columns = ("cohort", "release_time", "release_length", "released", "tagging_survival")
    assert rows(programme.releases, *columns) == [
        ("2001", 0.25, 25, 50, 0.9),
        ("2001", 0.25, 35, 150, 0.9),
        ("2002", 0.25, 35, 120, 1),
    ]
    blank_or_caught = [("2001", 2001, -1), ("2001", 2002, 5), ("2002", 2002, -1), ("2002", 2003, 5.5)]
    assert rows(programme.returns, "cohort", "period", "returns") == blank_or_caught
    assert rows(programme.effort, "catch", "season_start") == [(0, 0.25), (1000, 0.25), (2000, 0.25)]
    options = programme.options
    assert (options["tags"], options["shedding"].rate, options["dispersion"]) == (2, 0.1, 2)
    assert rows(options["reporting"], "cohort", "period", "value")[-1] == ("2002", 2003, 0.4)


def test_casal2_by_age_in_the_old_syntax(tmp_path):
    text = "@process T\ntype tag_by_age\nyears 2001\nto tagged\nloss_rate 0.04\nmin_age 3\nmax_age 4\nn 10\n"
    text += "{ a comment\n}\ntable proportions\nyear 3 4\n2001 0.2 0.8\nend_table\n"
    programme = read_programme(*written(tmp_path, {"old": text}))
    assert rows(programme.releases, "release_age", "released") == [(3, 2), (4, 8)]
    assert programme.options["shedding"].rate == 0.04
    with pytest.raises(DataError, match="no recaptures"):
        programme.model()


def test_includes_are_read_once_and_stay_in_their_folder(tmp_path):
    (folder := tmp_path / "model").mkdir()
    main, part = written(folder, {"main": '!include "part"\n!include "absent"\n', "part": CASAL2})
    programme = read_programme(part, main)
    assert programme.releases["released"].sum() == 320 and "absent" in programme.notes[1]
    written(tmp_path, {"beyond": CASAL2})
    (folder / "link").symlink_to(tmp_path / "beyond")
    for name, problem in (
        ("main", "loop"),
        ("../beyond", "leaves the folder"),
        ("link", "leaves the folder"),
    ):
        part.write_text(f'\n!include "{name}"')
        with pytest.raises(DataError, match=f"part, line 2: .*{problem}"):
            read_programme(main)


def test_marks_matrices_and_histories_agree(read):
    matrix, histories = read("matrix"), read("histories")
    assert rows(matrix.releases, "group", "release_period", "released") == [
        (1, 1, 100),
        (1, 2, 110),
        (2, 1, 50),
        (2, 2, 60),
    ]
    assert matrix.returns["returns"].tolist() == [10, 6, 3, 12, 5, 4, 2, 7, 1]
    assert histories.releases.equals(matrix.releases) and histories.returns.equals(matrix.returns)


@pytest.mark.parametrize(
    "text", ["1100 1 0 7;\n1001 0 1 3;\n0010 1 0 2;\n", "ch freq sex\n1100 1 F\n1001 1 M\n0010 1 F\n"]
)
def test_a_covariate_is_not_taken_for_a_frequency(tmp_path, text):
    programme = read_programme(*written(tmp_path, {"fish": text}))
    assert (programme.releases["released"].sum(), programme.returns["returns"].sum()) == (3, 2)


def test_line_ends_and_compression_do_not_matter(read, tmp_path):
    (tmp_path / "packed").write_bytes(gzip.compress(b"\xef\xbb\xbf" + MATRIX.replace("\n", "\r\n").encode()))
    assert read_programme(tmp_path / "packed").returns.equals(read("matrix").returns)


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "message"),
    [
        ("ss3", "data", "#V3.30", "#V3.10", "line 1: .*version 3.10"),
        ("ss3", "data", "2\n5\n", "2\n4\n", "line 35: .*4 rows of recaptures"),
        ("ss3", "data", "2\n5\n", "2\n900000000\n", "900,000,000 rows .* the file ends"),
        ("ss3", "data", "2 2003 1 3 9", "2 2002 1 3 9", "line 35: this recapture is before"),
        ("ss3", "data", "2 2003 1 3 9", "2 2003 1 4 9", r"line 35: expected its fleet \(.*1 to 3\)"),
        ("ss3", "data", "\n999\n", "\n", "closing 999"),
        ("ss3", "data", "1 # do tags", "0 # do tags", "no tags"),
        ("ss3", "control", "-9999 1 0", "0 " * 14, "line 7: expected 10 rows .* found 11"),
        ("mfcl", "tag", "3 1\n", "3 0\n", "line 13: expected the end of the file"),
        ("mfcl", "tag", "38 2 2010 11", "38 2 2010 2", "line 9: .*no record of this fishery"),
        ("mfcl", "frq", "4 0 6", "4 0 8", "line 1: .*version 8"),
        ("mfcl", "ini", "0.5 0.8\n", "", "line 8: expected a reporting rate"),
        ("mfcl", "frq", "1 1 2 3", "1 1 2", "line 17: expected its fishery"),
        ("mfcl", "ini", "1007", "1011", "version 1011"),
        ("casal2", "config", "0.25 0.75\nend", "0.25 0.25\nend", "line 27: .*sum to 0.5"),
        ("casal2", "config", "2003 0*2\n", "", "line 46: expected a row of recaptured for 2003"),
        ("casal2", "config", "0*2", "0*999999999", "over 10,000 values"),
        ("casal2", "config", "500 500\nend_table", "500 500", "expected 'end_table'"),
        ("casal2", "config", "@process T2", "@process T1", "defined twice"),
        ("matrix", "matrix", "12 05;", "12;", "line 4: expected 2 numbers"),
        ("matrix", "matrix", "50 60;", "", "line 8: .*numbers released"),
        ("matrix", "matrix", "100 110", "10 110", "line 3: more were recovered"),
        ("histories", "histories", "100100", "101100", "line 2: .*live recaptures"),
        ("histories", "histories", "001001", "010010", "line 7: expected a history"),
    ],
)
def test_a_fault_is_named_with_its_line(read, name, file, old, new, message):
    with pytest.raises(DataError, match=message) as caught:
        read(name, **{file: (old, new)})
    assert f"{file}, line " in str(caught.value)


def test_recaptures_for_growth_are_refused_by_name(tmp_path):
    text = CASAL2.replace("recapture_by_length", "recapture_by_length_for_growth")
    with pytest.raises(DataError, match="line 45: .*for growth only"):
        read_programme(*written(tmp_path, {"growth": text}))


def test_files_must_be_of_one_assessment(tmp_path):
    tag, frq, ini, matrix = written(tmp_path, SETS["mfcl"] | SETS["matrix"])
    other = written(tmp_path, {"other": SETS["mfcl"]["frq"]}, other=("1 2 2010", "1 3 2010"))
    with pytest.raises(DataError, match="2 release groups, but .* counts 3"):
        read_programme(tag, *other)
    for paths, message in [
        ((tag, matrix), "one assessment"),
        ((frq, ini), r"\.tag file too"),
        ((tag, ini), r"\.frq"),
    ]:
        with pytest.raises(DataError, match=message):
            read_programme(*paths)


@pytest.mark.parametrize("name", SETS)
def test_each_programme_makes_a_model_that_carries_its_notes(read, name):
    programme = read(name)
    origin = jaxtag.tables.provenance(programme.model()._record.inputs()["releases"])
    assert set(programme.notes) <= {*origin.notes, *origin.warnings}


def test_the_users_options_replace_the_files_with_their_priors_and_notes(read):
    problem = read("ss3").model(reporting=0.5, family="negative_binomial")._record
    assert "dispersion" in problem.parameters.estimated_names and not problem.parameters.has_prior
    notes = " ".join(jaxtag.tables.provenance(problem.inputs()["releases"]).notes)
    assert "logistic" not in notes and "replace the files' settings of" in notes
    with pytest.raises(DataError, match="Did you mean 'mixing'"):
        read("ss3").model(mixng=1)


def test_a_prior_that_no_fish_meets_is_left_out(read):
    problem = read("mfcl").model(last_period=8041, mixing=0)._record
    assert list(problem.spec.options["priors"]) == ["reporting[1]"]


def test_length_classes_are_followed_apart_only_when_they_matter(read):
    programme = read("casal2")
    models = programme.model(), programme.model(mortality="~ release_length")
    assert [len(model._record.inputs()["releases"]) for model in models] == [2, 3]


def test_the_likelihood_is_that_of_marks_own_parameters(read):
    survival, recovery = 0.6, 0.1
    total = -math.log(survival)
    fishing = recovery * total / (1 - survival)
    expected = 0.0
    for released, back in [(100, [10, 6, 3]), (110, [12, 5]), (50, [4, 2, 0]), (60, [7, 1])]:
        counts, chances = [*back, released - sum(back)], recovery * survival ** np.arange(len(back))
        expected += math.lgamma(released + 1) - sum(math.lgamma(count + 1) for count in counts)
        expected += np.log([*chances, 1 - chances.sum()]) @ counts
    fit = read("matrix").model(fixed={"mortality": total - fishing, "catchability[all]": fishing}).fit()
    assert fit.loglik == pytest.approx(expected)


@pytest.mark.parametrize(
    ("files", "released", "returned"),
    [
        ("mfcl/*", 329_811.67, 56_092),
        ("mfcl/*.tag", 329_811.67, 56_092),
        ("ss3/noaa/*", 4442, 898),
        ("ss3/workshop/*", 48_952.8, 6166),
        ("casal2/complextag/*.csl2", 29_557, 1728),
        ("casal2/complextag/config/*", 29_557, 1728),
        ("casal2/tag_by_age_2015/*", 22_193, 0),
        ("mark/brownadt.inp", 6835, 1066),
    ],
)
def test_other_peoples_files_have_their_totals(outside, files, released, returned):
    programme = read_programme(*outside.glob(files))
    totals = programme.releases["released"].sum(), programme.returns["returns"].sum()
    assert totals == pytest.approx((released, returned), abs=0.005)


@pytest.mark.parametrize(("files", "reason"), [("mark/ld1.inp", "live"), ("casal2/scampi*/*", "growth only")])
def test_other_peoples_files_of_other_data_are_refused(outside, files, reason):
    with pytest.raises(DataError, match=reason):
        read_programme(*outside.glob(files))
