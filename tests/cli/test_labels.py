"""A label may hold any of the marks that separate what is typed."""

import shlex

import pandas as pd
import pytest

import jaxtag
from jaxtag.cli import labels, values

ODD = ["N, inner", "S:out=$1$", "North (inner)", "(0,5]", "[red]a=b[/red]", ">60 cm", "=1+1", "a", "b", "a,b"]


def known():
    return ODD


@pytest.mark.parametrize("label", ODD)
def test_each_flag_finds_the_whole_label(label):
    for source in ("constant(rate=0.1)", "none", "x=y.csv"):
        assert labels.by_label("--shedding", [f"{label}={source}"], known) == {label: source}
    assert labels.listed(f"{label},N, inner", known) == [label, "N, inner"]
    for mark in ":>":
        assert labels.routes([f"{label}{mark}S:out=$1$,a:b"], known) == [(label, "S:out=$1$"), ("a", "b")]
    for name in (f"rate[{label}]", f"shedding[{label}].rate"):
        assert values.pairs("--prior", [f"{name}=beta(3, 2)"], "") == {name: "beta(3, 2)"}
    assert values.parameter_value("rate", f"{label},len [cm]", known) == [label, "len [cm]"]


def test_plain_labels_need_no_reading_of_the_tables():
    typed = ["NSW=gamma(rate=1, heterogeneity=2)", "constant(rate=1)"]
    assert list(labels.by_label("--shedding", typed, pytest.fail)) == ["NSW", labels.ALL]
    assert labels.routes(["a:b,b>c"], pytest.fail) == [("a", "b"), ("b", "c")]


def test_a_route_with_two_readings_is_refused():
    with pytest.raises(jaxtag.DataError, match="FROM>TO"):
        labels.routes(["a:b:c"], lambda: ["a", "a:b", "b:c", "c"])


@pytest.mark.usefixtures("bluefin")
def test_the_areas_of_a_programme_may_hold_commas_colons_and_equals(built):
    north, south = ODD[:2]
    for file in ("releases.csv", "returns.csv", "catch.csv"):
        pd.read_csv(file).replace({"NSW": north, "SA": south}).to_csv(file, index=False)
    flags = [
        *("--shedding", f"{south}=constant(rate=0.1)", "--shedding", f"{north}=sbt.csv"),
        *("--set", f"shedding[{north}].initial_retention=1", "--shedding-curve", f"{north}=gamma"),
        *("--route", f"{north}:{south},{south}:Japan,{south}>{north}", "--set", f"catchability[{south}]=0.1"),
    ]
    model = built(
        f"returns --releases releases.csv --returns returns.csv --effort catch.csv {shlex.join(flags)}"
    )
    options = model._record.spec.options
    assert options["routes"] == [(north, south), (south, "Japan"), (south, north)]
    assert (options["shedding"][south].rate, options["fixed"]) == (0.1, {f"catchability[{south}]": 0.1})
    assert repr(model).endswith(f"shedding[{north}].rate, shedding[{north}].heterogeneity>")
