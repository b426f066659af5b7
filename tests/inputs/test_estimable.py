"""Categories that no sampled area has."""

import numpy as np
import pandas as pd
import pytest

import geosae as gs

FITS = [
    lambda formula, table: gs.fay_herriot(formula, table, se="se"),
    lambda formula, table: gs.bayes(formula, table, family="normal", se="se"),
]


def areas(rare="Alps"):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"y": rng.normal(size=24), "x": rng.normal(size=24), "se": 0.3})
    table = table.assign(zone=[rare] * 2 + ["Coast", "Hills"] * 11, kind=list("aabb") * 6)
    table.loc[:1, "y"] = np.nan
    return table.set_axis([f"A{at:02}" for at in range(24)])


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("rare", ["Alps", "Valley"])
@pytest.mark.parametrize("formula", ["y ~ zone", "y ~ 0 + C(zone)", "y ~ x:zone", "y ~ x * zone"])
def test_it_is_named_however_it_sorts(fit, rare, formula):
    with pytest.raises(gs.InputError, match=f"category '{rare}' of 'zone'.*: A00, A01\\. Merge"):
        fit(formula, areas(rare))


@pytest.mark.parametrize("fit", FITS)
def test_an_empty_cell_of_an_interaction_is_named(fit):
    table = areas("Coast")
    table.loc[(table["zone"] == "Coast") & (table["kind"] == "a"), "y"] = np.nan
    with pytest.raises(
        gs.InputError, match=r"'Coast' with 'a' of 'zone' and 'kind'.*A00, A01, A04"
    ):
        fit("y ~ zone * kind", table)


def test_a_category_without_an_effect_of_its_own_is_not_blamed():
    with pytest.raises(gs.InputError, match="collinear"):
        FITS[0]("y ~ I(zone == 'Hills') + x + I(2 * x)", areas())


def test_a_panel_names_it_too():
    table = pd.concat({2020: areas(), 2021: areas()}, names=["year", "id"]).reset_index()
    options = {"model": "none", "effects": "pooled", "incomplete": "predict"}
    with pytest.raises(gs.InputError, match=r"'Alps' of 'zone'.*A00 2020, A00 2021, A01 2020"):
        gs.spatial_panel("y ~ x + zone", table, area="id", time="year", **options)
