"""An offset given as the exposure."""

import numpy as np
import pandas as pd
import pytest

import geosae as gs
from geosae.errors import DataWarning

EXPECTED = np.geomspace(2, 200, 40)


def fit(name, exposure, formula="cases ~ 1"):
    table = pd.DataFrame({"cases": np.random.default_rng(0).poisson(EXPECTED), name: exposure})
    table.index = [f"A{at}" for at in range(40)]
    return gs.bayes(formula, table, family="poisson", exposure=name)


@pytest.mark.parametrize("name", ["logExpected", "ln_pop", "logpop", "E_log", "log(E)", "offset"])
def test_the_name_of_a_logarithm_gets_a_warning(name):
    with pytest.warns(DataWarning, match="named like a logarithm"):
        fit(name, np.log(EXPECTED))


def test_so_do_its_values():
    with pytest.warns(DataWarning, match="looks like a logarithm"):
        fit("size", np.log(EXPECTED))
    with pytest.raises(gs.InputError, match=r"negative.*logarithms"):
        fit("size", np.log(EXPECTED / 10))


@pytest.mark.parametrize("name", ["logins", "catalog", "thousands"])
def test_a_small_exposure_does_not(name):
    fit(name, EXPECTED / 50)


def test_the_advice_for_an_offset_asks_for_the_count():
    with pytest.raises(gs.InputError, match="count itself, and not its logarithm"):
        fit("size", EXPECTED, "cases ~ offset(size)")
