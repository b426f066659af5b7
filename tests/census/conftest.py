import pytest

import geosae as gs

FORMULA = "income ~ schooling + urban + floor + members"


@pytest.fixture(scope="session")
def made():
    return gs.datasets.households(20_000)


@pytest.fixture
def fit_made(made):
    def fit(survey=made.data, census=made.census, formula=FORMULA, **options):
        return gs.empirical_best(
            formula, survey, census, **{"area": "district", "line": 450_000, "mse": None} | options
        )

    return fit
