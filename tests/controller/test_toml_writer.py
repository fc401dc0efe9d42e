import tomllib

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller.common.files.toml_writer import toml_text, toml_value

TEXTS = st.text() | st.text("\"'\\\n\r\t\x00\x7f#=.[]{} é🚗", max_size=6)
VALUES = st.recursive(
    TEXTS | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.dictionaries(TEXTS, VALUES, max_size=3))
@example({"a": [{"b": {"c": {"d.e": {}, "f": [{"g": {"h": 1}}]}}}, {}], "last": '"\n[x]\ny = 1'})
@example({"name": "\x7f🚗", "on": True, "whole": 1.0, "key\n": 1e-7})
def test_a_document_reads_back_the_same(fields):
    assert tomllib.loads(toml_text(fields).encode().decode()) == fields
    assert tomllib.loads(f"all = {toml_value(fields)}") == {"all": fields}


def test_tables_follow_the_keys_and_none_is_left_out():
    charger = {"topics": {"plugged": {"field": "on"}}, "pin": None}
    fields = {"cars": [{"charger": charger, "kw": 11.0, "v2g": True}], "seed": 0}
    assert toml_text(fields) == (
        "seed = 0\n\n[[cars]]\nkw = 11.0\nv2g = true\n\n"
        '[cars.charger]\ntopics.plugged.field = "on"\n'
    )


def test_a_value_that_toml_cannot_hold_is_refused():
    with pytest.raises(TypeError, match="NoneType"):
        toml_value([None])
