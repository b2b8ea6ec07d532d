import base64
import re
import subprocess
import sys
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from records import table_of
from returns_programmes import one_area
from saved_fits import bluefin, loaded

import jaxtag
from jaxtag import DataError, FitWarning
from jaxtag.report import affordable, summary
from jaxtag.report.script import script

LABELS = ["<b>", "=1+1", "$x$", "[red]", '"><script>', "$\\bad{$"]


class Page(HTMLParser):
    """The text, the elements and the pictures of a page, as a browser would parse them."""

    def __init__(self, source):
        super().__init__()
        self.pieces, self.elements = [], []
        self.feed(source)
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip():
            self.pieces.append(data)

    @property
    def pictures(self):
        sources = (attributes["src"] for tag, attributes in self.elements if tag == "img")
        drawings = (ElementTree.fromstring(base64.b64decode(source.partition(",")[2])) for source in sources)
        return [" ".join(drawing.itertext()) for drawing in drawings]

    def after(self, piece, count=1):
        return self.pieces[len(self.pieces) - self.pieces[::-1].index(piece) :][:count]


def reported(result, folder, *bootstrap):
    result.report(folder / "report.html", *bootstrap)
    return Page((folder / "report.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def odd_labels():
    table = jaxtag.datasets.load("sbt_double_tag_returns")
    table = table[table.experiment <= 6]
    return table.assign(boat=table.experiment.map(dict(enumerate(LABELS, 1))))


@pytest.fixture(scope="module")
def each(odd_labels):
    return jaxtag.SheddingModel(odd_labels).fit_each("boat")


def test_a_summary_has_the_model_the_data_and_the_estimates():
    fit = bluefin()
    lines = [line.split() for line in fit.summary().split("\n")]
    assert ["rate", f"{fit.params['rate']:.4f}", f"{fit.se['rate']:.5f}", "per", "year"] in lines
    for words in ("528 recaptures", "13 rows used", "No row was dropped", f"{fit.loglik:.3f}"):
        assert words in fit.summary()
    assert repr(fit) == fit.summary() == repr(fit.summary())


def test_a_summary_says_why_there_is_no_se():
    assert re.search(r"initial_retention +1.000 +- +on its upper bound", bluefin(2).summary())


def test_a_summary_of_replicates_says_how_they_were_drawn():
    fit = bluefin()
    assert "20 replicates, resampled from the data, seed 4" in fit.bootstrap(20, 4, "resample").summary()
    assert "This is a replicate" in fit.bootstrap(2)[1].summary()
    study = fit.model.study({"rate": 0.25, "initial_retention": 0.9}, 20).summary()
    assert re.search(r"truth +mean.*\n +rate +0.2500", study)


def test_a_summary_loads_no_library_for_plots_or_terminals():
    code = (
        "import sys, jaxtag.report.outputs; jaxtag.SheddingModel, jaxtag.ReturnsModel; "
        "print(*{'matplotlib', 'rich', 'scipy', 'formulaic'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""


def test_a_notebook_shows_tables_with_labels_as_typed(each):
    page = Page(each._repr_html_())
    assert set(LABELS) <= set(page.pieces)
    assert {"table", "td"} <= {tag for tag, _ in page.elements}
    assert not {"b", "script"} & {tag for tag, _ in page.elements}
    assert "mathjax_ignore" in page.elements[0][1]["class"]
    assert Page(bluefin()._repr_html_()).after("rate") == [f"{bluefin().params['rate']:.4f}"]


def test_a_report_is_whole_and_its_call_gives_the_fit_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = table_of(bluefin().model).rename(columns={"years": "<i>time"})
    table.loc[table.index[-1], "<i>time"] = -1
    table.to_csv("<b>.csv" if sys.platform != "win32" else "b.csv", index=False)
    (file,) = tmp_path.iterdir()
    fit = jaxtag.SheddingModel(file.name, columns={"years": "<i>time"}, on_bad="drop").fit()
    replicates = fit.bootstrap(30, seed=2, method="resample")
    page = reported(fit, tmp_path, replicates)

    for words in (f"1 row of {file.name} dropped: row 14", "constant curve", "Pearson", jaxtag.__version__):
        assert words in page.text
    row = page.pieces[page.pieces.index("rate") + 1 :][:4]
    np.testing.assert_allclose(
        list(map(float, row)), [fit.params["rate"], *fit.confint().loc["rate"], fit.se["rate"]], rtol=1e-3
    )
    assert len(page.pictures) == 6
    assert not {"b", "i", "script", "link"} & {tag for tag, _ in page.elements}
    links = [
        attributes[key] for _, attributes in page.elements for key in ("src", "href") if key in attributes
    ]
    assert all(link.startswith(("#", "data:")) for link in links)

    exec(page.after("To reproduce this")[0], names := {})
    pd.testing.assert_series_equal(names["fit"].params, fit.params)
    pd.testing.assert_frame_equal(names["replicates"].params, replicates.params)


def test_the_call_of_a_joint_model_builds_it_again():
    model = loaded("joint").model
    sweep = model.sweep(reporting=[0.7])
    known, shared = (model._record.spec.options["shedding"][cohort] for cohort in "ab")
    names = model._record.inputs() | {
        "shedding_recaptures": table_of(known.problem),
        "shedding_2_recaptures": table_of(shared),
    }
    exec(script(sweep._record), names)
    pd.testing.assert_frame_equal(names["fits"].params, sweep.params, rtol=1e-6)
    assert "reporting taken as 0.7" in " ".join(sweep.summary().split())


def test_a_report_of_many_fits_shows_labels_as_typed(each, tmp_path):
    page = reported(each, tmp_path)
    assert len(page.pictures) == 3
    assert all(label in text for label in LABELS for text in (page.text, *page.pictures, each.summary()))
    assert not {"b", "script"} & {tag for tag, _ in page.elements}


def test_a_report_of_many_fits_names_those_that_fit_poorly(tmp_path):
    page = reported(bluefin(7).model.sweep(initial_retention=[0.92, 0.999]), tmp_path)
    named = re.findall(r"initial_retention ([\d.]+): Over time at liberty", page.text)
    assert named == ["0.999"]


@pytest.mark.slow
def test_a_report_leads_with_a_poor_fit(tmp_path):
    page = reported(loaded("returns"), tmp_path)
    assert page.after("Warnings")[0].startswith("The returns scatter more")
    assert page.after("To reproduce this")[0].endswith("returns_v1.json')")
    assert len(page.pictures) == 9
    assert "The intervals are not adjusted" in page.text
    assert "predictive band" in page.pictures[0]


@pytest.mark.slow
def test_a_costly_model_has_only_some_profiles_and_says_which(tmp_path, monkeypatch):
    fit = jaxtag.SheddingModel(table_of(bluefin().model)).fit()
    monkeypatch.setattr(affordable, "_BUDGET", fit._record.problem.size * 2)
    page = reported(fit, tmp_path)
    assert "Wald intervals, but for rate, which is by profile" in page.text
    assert "Profiles:" not in page.text
    for name, method in (("rate", "profile"), ("initial_retention", "Wald")):
        *limits, said = page.pieces[page.pieces.index(name) + 2 :][:3]
        np.testing.assert_allclose(
            list(map(float, limits)), bluefin().confint(method.lower()).loc[name], rtol=1e-3
        )
        assert said == method
    fit.confint()
    assert "Wald" not in reported(fit, tmp_path).text


def test_a_bootstraps_report_repeats_the_warnings_of_its_fit(tmp_path):
    fit = bluefin(7)
    assert reported(fit.bootstrap(20), tmp_path).after("Warnings") == [fit.warnings[0]]


@pytest.mark.parametrize(("format", "package"), [("mark", "MARK"), ("mfcl", "MULTIFAN-CL")])
def test_what_was_assumed_of_a_packages_files_is_pointed_to_from_the_top(format, package, tmp_path):
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        jaxtag.Programme(*one_area()[:2]).write(tmp_path / "tags", format)
        model = jaxtag.read_programme(tmp_path / "tags").model()
    assert f"assumed in reading the {package} files" in summary._assumed(model._record)
    assert not summary._assumed(bluefin().model._record)


def test_an_output_spares_a_workbook_with_a_hash_in_its_path(tmp_path):
    book = tmp_path / "trip #2" / "fish.dat"
    book.parent.mkdir()
    table_of(bluefin().model).to_excel(book, sheet_name="tags", index=False, engine="openpyxl")
    fit = jaxtag.SheddingModel(f"{book}#tags").fit()
    with pytest.raises(DataError, match="holds the data of this fit"):
        fit.to_csv(book)


def test_an_output_spares_its_source_from_another_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table_of(bluefin().model).to_csv("fish.csv", index=False)
    fit = jaxtag.SheddingModel("fish.csv").fit()
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "fish.csv").touch()
    fit.to_csv("out/fish.csv")
    (tmp_path / "work").mkdir()
    monkeypatch.chdir("work")
    with pytest.raises(DataError, match="holds the data of this fit"):
        fit.to_csv("../fish.csv")


def test_a_failed_fit_is_reported_as_failed(tmp_path):
    table = pd.DataFrame({"years": [1, 2], "both": [0, 0], "one": [3, 2]})
    with pytest.warns(FitWarning):
        fit = jaxtag.SheddingModel(table, fixed={"initial_retention": 1}).fit()
    page = reported(fit, tmp_path)
    assert page.after("Warnings") == fit.warnings[:1]
    assert "Estimates" not in page.pieces
    assert page.pictures
    assert all("NOT CONVERGED" in text for text in page.pictures)


def test_a_report_refuses_the_bootstrap_of_another_fit(tmp_path):
    with pytest.raises(DataError, match="this fit's own"):
        bluefin().report(tmp_path / "report.html", bluefin(2).bootstrap(5))
    assert not list(tmp_path.iterdir())


def test_your_own_model_has_a_report(tmp_path):
    model = jaxtag.Model(lambda params, y: -((y - params["mean"]) ** 2).sum() / 2, {"mean": 0.0}, np.ones(4))
    page = reported(model.fit(), tmp_path)
    assert page.after("mean", 4) == ["1.000", "0.02002", "1.980", "0.5000"]
    assert len(page.pictures) == 1


def test_estimates_and_replicates_export_every_digit(each, tmp_path):
    def exported(result):
        result.to_csv(tmp_path / "out.csv")
        return pd.read_csv(tmp_path / "out.csv", index_col=0, dtype=str).map(
            lambda cell: cell if cell in ("True", "False") else float(cell)
        )

    fit = bluefin(2)
    table = exported(fit)
    expected = pd.concat([fit.params, fit.se, fit.confint()], axis=1)
    np.testing.assert_array_equal(table[["estimate", "se", "lower", "upper"]], expected)
    assert table["at_bound"].tolist() == ["False", "True"]

    replicates = fit.bootstrap(10)
    table = exported(replicates)
    np.testing.assert_array_equal(table[replicates.params.columns], replicates.params)
    np.testing.assert_array_equal(table["se(rate)"], replicates.se["rate"])
    assert set(exported(each).index) == {"'=1+1" if label == "=1+1" else label for label in LABELS}


def test_the_plot_of_a_sweep_has_its_estimates_and_intervals():
    sweep = bluefin().model.sweep(initial_retention=[0.95, 0.8, 0.9])
    (axes,) = sweep.plot().axes
    assert (axes.get_xlabel(), axes.get_title()) == ("Assumed initial_retention", "rate\n(per year)")
    np.testing.assert_allclose(axes.lines[0].get_xydata(), sweep.params.sort_index().reset_index())
    np.testing.assert_allclose(
        np.array(axes.collections[0].get_segments())[..., 1], sweep.confint().sort_index()
    )


def test_the_plots_of_a_fit_draw_its_own_numbers():
    fit = bluefin()
    (axes,) = fit.plot("profiles", names="rate").axes
    np.testing.assert_allclose(axes.lines[0].get_xydata(), fit.profile("rate")[["value", "deviance"]])
    assert [text.get_text() for text in fit.plot("correlations").axes[0].texts] == [
        f"{fit.corr.iloc[0, 1]:.2f}"
    ]
    both = fit.residuals(3).query("outcome == 'both'")
    drawn = fit.plot("residuals", seed=3).axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(drawn, both[["years", "quantile"]])
    replicates = fit.bootstrap(40)
    marks = [line.get_xdata()[0] for line in replicates.plot().axes[0].lines]
    np.testing.assert_allclose(marks, [*replicates.confint().loc["rate"], fit.params["rate"]])
    assert fit.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("kind", "options", "hint"),
    [
        ("residual", {}, "'residuals'"),
        (None, {"pages": 1}, "'page'"),
        ("profiles", {"names": "rat"}, "'rate'"),
    ],
)
def test_a_misspelt_plot_gets_a_hint(kind, options, hint):
    with pytest.raises(DataError, match=f"Did you mean {hint}"):
        bluefin().plot(kind, **options)
