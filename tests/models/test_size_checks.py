"""No search is silent: a likely slip is told before it starts, and a terminal shows that it runs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from replicate_tools import experiment, shedding_fit
from terminals import attach

import jaxtag
from jaxtag import FitWarning
from jaxtag.cli import main
from jaxtag.optimize.objective import Block, OneByOne


class SearchStartedError(Exception):
    pass


@pytest.fixture
def before_search(monkeypatch):
    """Gives the warnings of a call up to the first evaluation of its likelihood, where it is stopped."""

    def stop(*_):
        raise SearchStartedError

    def told(call):
        with warnings.catch_warnings(record=True, action="always") as seen, pytest.raises(SearchStartedError):
            call()
        assert all(issubclass(each.category, FitWarning) and each.filename == __file__ for each in seen)
        return " ".join(str(each.message) for each in seen)

    for objective in (OneByOne, Block):
        monkeypatch.setattr(objective, "__call__", stop)
    return told


def fish():
    at = np.arange(900)
    table = {"days": 30 + at % 7 * 100, "tags": 1 + (at % 4 > 0), "fish": at, "length": 40 + at % 61 / 2}
    return pd.DataFrame(
        table | {"mm": 400 + at % 71, "tagger": at % 60, "year": 1950 + at % 65, "sex": at % 2}
    )


def programme(areas):
    names = [f"a{area}" for area in range(areas)]
    releases = pd.DataFrame({"release_area": names, "release_period": 0, "released": 1000, "length": 50})
    effort = pd.DataFrame({"period": np.repeat([0, 1], areas), "area": names * 2, "effort": 1.0})
    returns = effort.assign(release_area=effort["area"], returns=9).rename(columns={"area": "recapture_area"})
    return releases, returns.drop(columns="effort"), effort


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("length", "61 values of length, so this model has 62 parameters"),
        ("mm", "use rate='~ mm'"),
        (["sex", "length"], "use rate='~ C(sex) + length'"),
        ("fish", "900 values by fish, for 900 fish"),
        ("~ C(fish)", "900 values by fish, for 900 fish"),
        (["tagger", "haul"], "Choose a column with fewer levels"),
    ],
)
def test_a_level_for_each_measurement_or_fish_is_told_first(before_search, rate, words):
    table = fish().assign(haul=np.arange(900) % 7)
    model = jaxtag.SheddingModel(table, rate=rate)
    assert words in before_search(lambda: model.fit())


@pytest.mark.parametrize("rate", ["~ length", "tagger", "year", ["sex", "year"]])
def test_usual_levels_and_regressions_are_no_slip(before_search, rate):
    assert before_search(jaxtag.SheddingModel(fish(), rate=rate).fit) == ""


@pytest.mark.parametrize(
    "analysis",
    [
        lambda model: model.fit_each("sex"),
        lambda model: model.sweep(initial_retention=[0.9, 1]),
        lambda model: model.select_curve(),
        lambda model: model.average_curves(),
        lambda model: model.compare_groups("sex"),
        lambda model: model.study({"rate": 0.1, "initial_retention": 0.9}, 5),
        lambda model: jaxtag.ReturnsModel(*programme(2), shedding=model).fit(),
    ],
)
def test_every_analysis_tells_of_a_slip_once(before_search, analysis):
    model = jaxtag.SheddingModel(fish(), rate="length")
    assert before_search(lambda: analysis(model)).count("rate='~ length'") == 1


def test_many_routes_are_a_slip_unless_they_were_chosen(before_search):
    tables = programme(12)
    assert "132 routes" in before_search(lambda: jaxtag.ReturnsModel(*tables).fit())
    routes = [(f"a{start}", f"a{end}") for start in range(12) for end in range(12) if start != end]
    for options in ({"routes": routes}, {"movement": "estimate"}):
        assert before_search(jaxtag.ReturnsModel(*tables, **options).fit) == ""


def test_real_programmes_are_no_slip(before_search, outside):
    for name, options in {"skipjack": {"period_length": 0.25, "max_periods": 20}, "sablefish": {}}.items():
        tables = [outside / name / f"{table}.csv" for table in ("releases", "returns", "effort", "catch")]
        with warnings.catch_warnings(action="ignore"):
            model = jaxtag.ReturnsModel(*(path for path in tables if path.exists()), **options)
        assert before_search(model.fit) == ""


def test_the_command_line_prints_a_slip_before_the_search_with_its_own_flags(tmp_path, monkeypatch, capsys):
    def stop(*_):
        printed.append(capsys.readouterr().err)
        raise KeyboardInterrupt

    printed = []
    monkeypatch.setattr(OneByOne, "__call__", stop)
    monkeypatch.chdir(tmp_path)
    for name, table in zip(("fish", "out", "back", "effort"), (fish(), *programme(12)), strict=True):
        table.to_csv(f"{name}.csv", index=False)
    for line, cure in {
        "shedding fish.csv --set rate=length": "use --set 'rate=~ length'.",
        "shedding fish.csv --set rate=length --select": "use --set 'rate=~ length'.",
        "returns --releases out.csv --returns back.csv --effort effort.csv": "with --route, or share",
    }.items():
        main([*line.split(), "--no-cache"])
        assert printed.pop().count(cure) == 1
        assert capsys.readouterr().err.strip() == "Interrupted."


@pytest.mark.parametrize(
    ("title", "search"),
    [
        ("Fitting", lambda fit: fit.model.fit()),
        ("Fitting each level", lambda fit: jaxtag.SheddingModel(experiment()).fit_each("experiment")),
        ("Fitting each value", lambda fit: fit.model.sweep(rate=[0.1])),
        ("Selecting a curve", lambda fit: fit.model.select_curve()),
        ("Profiling", lambda fit: fit.profile()),
        ("Computing intervals", lambda fit: fit.confint(level=0.87)),
        ("Predicting", lambda fit: fit.predict([1.5])),
        ("Study", lambda fit: fit.model.study(fit.params, 5)),
    ],
)
def test_a_terminal_shows_a_clock_during_one_long_evaluation(monkeypatch, title, search):
    def endless(*_):
        terminal.wait_for(f"{title}  0:")
        raise SearchStartedError

    fit, terminal = shedding_fit(), attach(monkeypatch)
    for objective in (OneByOne, Block):
        monkeypatch.setattr(objective, "__call__", endless)
    with pytest.raises(SearchStartedError):
        search(fit)
    assert terminal.last_line() == ""
