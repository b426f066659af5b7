import numpy as np
import pandas as pd
import pytest

import geosae as gs
from geosae.census.batches import Census
from geosae.census.values import census_numbers


@pytest.fixture
def in_batches(monkeypatch):
    monkeypatch.setattr("geosae.census.batches.BATCH_ROWS", 64)
    monkeypatch.setattr("geosae.census.batches.WHOLE_BYTES", 0)


def read(census, *names):
    return pd.concat(census.batches(list(names)), ignore_index=True)


def test_expected_columns_are_parsed_once(tmp_path, in_batches):
    file = tmp_path / "census.csv"
    file.write_text("Area,X,homes,persons\n" + "01,0.5,2,3\n02,1.5,1,4\n" * 500)
    census = Census(file, ["area", "area"])
    census.expect(["x", "homes", "persons", "absent"])
    people = census.by_area("area", [], "persons", "homes")
    assert people["persons"].to_dict() == {"01": 3000, "02": 2000}
    file.unlink()
    renamed = census.amended(people.index, pd.Index(["a", "b"]), people[[]])
    found = read(renamed.within(pd.Index(["b"])), "area", "x")
    assert found.to_dict("list") == {"area": ["b"] * 500, "x": [1.5] * 500}


def test_text_among_numbers_is_counted_and_not_quoted():
    batch = pd.DataFrame({"x": ["1.5", "secret", None, "secret"]})
    with pytest.raises(gs.InputError, match=r"'x'.* 2 cells.*: north, south\.") as refusal:
        census_numbers(batch, "x", ["east", "north", "west", "south"])
    assert "secret" not in str(refusal.value)
    np.testing.assert_array_equal(census_numbers(batch[::2], "x", []), [1.5, np.nan])
