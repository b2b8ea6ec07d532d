import json
import math

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxtag.io.values import decode, decode_table, encode, encode_table

LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text('a"\\\n\0Ø日')
VALUES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(LEAVES, inner),
    max_leaves=8,
)


def through_json(value):
    return json.loads(json.dumps(value, allow_nan=False))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(VALUES)
def test_an_option_comes_back_exactly(value):
    assert repr(decode(through_json(encode(value, None)), [])) == repr(value)


def test_a_users_dict_is_not_taken_for_one_of_the_formats_own():
    assert decode(through_json(encode({"object": 0}, None)), ["another"]) == {"object": 0}


def test_a_table_comes_back_exactly():
    table = pd.DataFrame(
        {
            "number": [1 / 3, math.nan, -math.inf],
            "small": np.array([0.1, 2, 3], np.float32),
            "count": [2**53 + 1, 0, -1],
            "flag": [True, False, True],
            "text": ["NA", None, "01"],
            "mixed": [1, "1", 2.5],
            "class": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
            "size": pd.cut([1, 5, 9], [0, 4, 10]),
            "date": pd.to_datetime(["1963-01-31", None, "2002-12-01"]),
        },
        index=[2, 2, 7],
    )
    pd.testing.assert_frame_equal(decode_table(through_json(encode_table(table))), table, check_exact=True)
