import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest

from jaxtag.errors import DataError
from jaxtag.terms import formulas
from jaxtag.terms.formulas import Design, formula_columns, is_formula

FISH = pd.DataFrame(
    {
        "length": [60, 75, 80, 95, 110, 130],
        "sex": ["M", "F", "F", "M", "F", "M"],
        "year": [1990, 1990, 1991, 1991, 1992, 1992],
        "hurt": [True, False, False, False, True, False],
    },
    index=range(12, 18),
)


def test_formulas_are_told_from_columns_and_name_their_own():
    assert [is_formula(value) for value in (" ~ 1", "sex", 0.3, ["sex"])] == [True, False, False, False]
    assert formula_columns("~ log(length) * `tag type` + poly(length, degree=2)") == ["length", "tag type"]


def test_a_design_has_the_expected_names_and_cells():
    design = Design("~ length + sex", FISH)
    assert design.names == ["Intercept", "length", "sex[T.M]"]
    np.testing.assert_array_equal(design.matrix(FISH[:2]), [[1, 60, 1], [1, 75, 0]])
    assert design.matrix(FISH).dtype == np.float64
    assert design.matrix(FISH[:0]).shape == (0, 3)


@pytest.mark.parametrize(
    "formula",
    [
        "~ 1",
        "~ 0 + sex:C(year)",
        "~ sex * length:C(year) - 1",
        "~ sex / length + year + C(year)",
        "~ (length + sex + C(hurt))**2 - (length:sex)",
        "~ scale(log(length)) + center(year) + I((length - 50) / 1e2) + sqrt(length) + exp(-length)",
        "~ poly(length, 2):sex + bs(length, df=4) + bs(year, knots=[1991], degree=1)",
        "~ C(sex, levels=['M', 'F'])",
    ],
)
def test_designs_equal_formulaics_keep_their_state_and_are_sized_beforehand(formula, monkeypatch):
    wanted = formulaic.model_matrix(formula, FISH, context={"sqrt": np.sqrt})
    monkeypatch.setattr(formulas, "MAX_PARAMETERS", wanted.shape[1])
    design = pickle.loads(pickle.dumps(Design(formula, FISH)))
    assert design.names == list(wanted.columns)
    np.testing.assert_allclose(design.matrix(FISH), wanted, atol=1e-12)
    np.testing.assert_allclose(design.matrix(FISH[3:4]), wanted[3:4], atol=1e-12)
    monkeypatch.setattr(formulas, "MAX_PARAMETERS", wanted.shape[1] - 1)
    with pytest.raises(DataError, match="the limit is"):
        Design(formula, FISH)


def test_odd_column_names_are_only_names():
    frame = FISH.set_axis(["fork length (cm)", "class", "scale", "1/0"], axis=1)
    design = Design("~ `fork length (cm)` + class + scale(scale) + `1/0`", frame)
    assert design.names == ["Intercept", "fork length (cm)", "class[T.M]", "scale(scale)", "1/0[T.True]"]


def test_integer_columns_do_not_wrap_round():
    np.testing.assert_allclose(Design("~ 0 + I(year^8)", FISH).matrix(FISH)[0], 1990.0**8)


def test_categories_keep_their_order_and_lose_unused_levels():
    frame = FISH.assign(sex=pd.Categorical(FISH.sex, ["U", "M", "F"]))
    assert Design("~ sex", frame).names == ["Intercept", "sex[T.F]"]


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("~ sex", {"sex": list("MFUMFU")}, "'sex' has an unknown level where sex is 'U'"),
        ("~ C(year)", {"year": [1990] * 5 + [2000]}, "'year' has an unknown level where year is 2000"),
        ("~ sex", {"sex": ["M", None, *"FMFM"]}, "'sex' is missing where sex is blank"),
        (
            "~ length",
            {"length": [1, 2, np.inf, 4, "big", 6]},
            "'length' is not a finite number where length is inf",
        ),
        (
            "~ scale(log(length))",
            {"length": [1, 2, 0, 4, 5, 6]},
            r"log\(\) of length is not finite where length is 0,",
        ),
        (
            "~ I(1 / length)",
            {"length": [1, 2, 0, 4, 5, 6]},
            r"I\(1 / length\) is not finite where length is 0,",
        ),
        ("~ bs(length, df=4)", {"length": [70] * 5 + [200]}, "'length' is outside.* length is 200"),
    ],
)
def test_bad_values_are_named_and_never_dropped(formula, change, message):
    with pytest.raises(DataError, match=message):
        Design(formula, FISH).matrix(FISH.assign(**change))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ lenght", "Did you mean 'length'"),
        ("rate ~ length", "starts with ~"),
        ("~", "cannot be read"),
        ("~ length sex", "cannot be read"),
        ("~ 0", "no terms"),
        ("~ 2 * length", "inside I"),
        ("~ length^2", r"Write I\(length\*\*2\)"),
        ("~ log(sex)", "needs numbers"),
        ("~ print(length)", "not a function"),
        ("~ length.mean()", "not allowed"),
        ("~ {length}", "not allowed"),
        ("~ length | sex", "not allowed"),
        ("~ I(length[0])", "not allowed"),
        ("~ I('a' * 9)", "not allowed"),
        ("~ I(length)(length)", "not a function"),
        ("~ `log`(length)", "not a function"),
        ("~ log(length, out=length)", "takes one column"),
        ("~ poly(length, degree=year)", "written out"),
        ("~ log(poly(length, 2))", "not allowed"),
        ("~ poly(length, 1000000000)", "from 1 to 20"),
        ("~ poly(year, 3)", "distinct values"),
        ("~ bs(length, df=4000)", "the limit is"),
        ("~ I(length + 9**9**9)", "power of plain numbers"),
        ("~ (length + sex + year)**20", "too many terms"),
        ("~ " + "*".join(["sex"] * 40), "too many terms"),
        ("~ " + "(" * 900 + "sex" + ")" * 900, "cannot be read"),
        ("~ " + "sex + " * 900, "longer than"),
    ],
    ids=lambda value: value[:30],
)
def test_anything_off_the_list_is_refused(formula, message):
    with pytest.raises(DataError, match=message):
        Design(formula, FISH)


def test_huge_designs_are_refused_before_they_are_built():
    rows = np.arange(100_000)
    frame = pd.DataFrame({"id": rows.astype(str), "a": rows % 1000, "b": rows % 999})
    for formula, message in [("~ id", "'id' has 100,000"), ("~ C(a):C(b)", "999,000"), ("~ C(a)", "cells")]:
        with pytest.raises(DataError, match=message):
            Design(formula, frame)


def test_factor_reads_numbers_as_levels_as_it_does_in_r():
    assert Design("~ factor(year)", FISH).names == ["Intercept", "C(year)[T.1991]", "C(year)[T.1992]"]
