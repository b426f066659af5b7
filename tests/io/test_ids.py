import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geosae as gs
from geosae.errors import IdWarning
from geosae.io.keys.ids import as_ids, match_ids
from tests.support import quiet


def match(wanted, available):
    return match_ids(as_ids(wanted), as_ids(available), "the table", "the map").tolist()


def test_case_spacing_and_whole_numbers_match_silently():
    wanted = [3301.0, "3302.0", " KOTA\xa0 tegal", "K U D U S", "0101"]
    assert match(wanted, ["101", "0101", "Kudus", "Kota Tegal", "3302", "3301"]) == [5, 4, 3, 2, 1]


@pytest.mark.parametrize(
    ("wanted", "held"),
    [
        ("33.01", "3301"),
        ("33.01.01", "330101"),
        ("101", "0101"),
        ("33.1", "33.10"),
        ("33.1", "3310"),
        ("1.1", "01.10"),
        ("33,01", "33.01"),
    ],
)
def test_damaged_codes_are_recovered_with_a_notice(wanted, held):
    for first, second in ((wanted, held), (held, wanted)):
        with pytest.warns(IdWarning, match=f"{first} = {second}"):
            assert match([first], ["9999", second]) == [1]


@pytest.mark.parametrize(
    ("wanted", "available", "message"),
    [
        (
            ["Semarang"],
            ["Kota Semarang", "Kabupaten Semarang"],
            "'Kota Semarang', 'Kabupaten Semarang'",
        ),
        (["Semarang"], ["Kota Semarang", "Pati"], "closest: 'Kota Semarang'"),
        (["33.1"], ["33.10", "33.100"], "ambiguous.*'33.10' or '33.100'"),
        (["33.1"], ["331", "3310"], "ambiguous"),
        (["111"], ["1.11", "11.1"], "ambiguous"),
        (["33.1"], ["33.01"], "cannot be matched"),
        (["1.11"], ["11.1"], "cannot be matched"),
        (["331"], ["3310"], "cannot be matched"),
        (["33.01", "3301"], ["3301"], "name the same area"),
        (["3.30101E+09"], ["3301010001"], "save the column as text"),
    ],
)
def test_nothing_is_guessed(wanted, available, message):
    with pytest.raises(gs.InputError, match=message):
        match(wanted, available)


@quiet("Id")
@given(
    st.lists(
        st.tuples(st.integers(1, 99), st.integers(1, 99)), min_size=1, max_size=30, unique=True
    ),
    st.data(),
)
def test_a_match_is_right_or_refused(parts, data):
    codes = [f"{province:02}.{district:02}" for province, district in parts]
    damages = [
        str,
        float,
        lambda code: code.replace(".", ""),
        lambda code: int(code.replace(".", "")),
        lambda code: f" {code}\xa0",
    ]
    order = data.draw(st.permutations(range(len(codes))))
    damage = data.draw(st.sampled_from(damages))
    assert match([damage(codes[at]) for at in order], codes) == order


def test_codes_that_match_under_different_names_warn(java):
    codes = pd.Index([str(3301 + at) for at in range(35)], name="kode")
    areas = java.areas.loc[java.data.index].reset_index().set_axis(codes)
    names = np.array(
        [name.upper() if name.startswith("Kota") else f"Kab. {name}" for name in java.data.index]
    )
    table, w = java.data.set_axis(codes), gs.weights.queen(areas)
    gs.fay_herriot("y1 ~ x1", table.assign(nama=names), se="se1", w=w)
    names[[0, 1, 15]] = names[1], names[0], "Kab. Semarang"
    with pytest.warns(
        IdWarning, match="3 areas: 3301 is 'Kab. Batang' in the table and 'Banjarnegara'"
    ):
        gs.fay_herriot("y1 ~ x1", table.assign(nama=names), se="se1", w=w)
    with pytest.warns(IdWarning, match="names do not"):
        gs.choropleth(gs.fay_herriot("y1 ~ x1", table.assign(nama=names), se="se1"), areas)
