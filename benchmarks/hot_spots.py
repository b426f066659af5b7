"""Hot spots, of a fit and of observed values."""

import numpy as np

import geosae as gs
from benchmarks.inputs import area_table, counts_table, planar, years_table
from benchmarks.measuring import Row, costs, in_turns, memory, timed

AREAS = 20_000


def hot_spots() -> list[Row]:
    w = planar(AREAS)[0]
    table = area_table(w.unique_ids, ["y"], w)

    def fitted() -> object:
        return gs.fay_herriot("y ~ x", table, variance="y_var", w=w)

    fit = fitted()
    theirs, ours = in_turns([fitted, lambda: gs.hotspots(fit)], 3)
    assert {"hot", "cold"} <= set(gs.hotspots(fit)["class"])
    case = "Hot spots of a spatial Fay-Herriot fit, 20,000 areas"
    return [costs(case, ours, "the fit", theirs, 3), memory(case, ours, 2)]


def hot_spots_of_rates() -> list[Row]:
    w, matrix = planar(AREAS)
    table = counts_table(years_table(matrix, 1))
    theirs, fit = timed(lambda: gs.bayes("cases ~ x", table, area="area", trials="trials", w=w), 1)
    ours = timed(lambda: gs.hotspots(fit), 1)[0]
    return [costs("Hot spots of a binomial BYM2 fit, 20,000 areas", ours, "the fit", theirs, 3)]


def observed_hot_spots() -> list[Row]:
    w = planar(AREAS)[0]
    table = area_table(w.unique_ids, ["y"], w)
    table["noise"] = np.random.default_rng(3).normal(size=AREAS)
    rows = []
    for column, kind in (("y", "correlated"), ("noise", "independent")):
        ours = timed(lambda column=column: gs.hotspots(table, w, column), 2)[0]
        rows.append(memory(f"Hot spots of 20,000 {kind} values", ours, 2))
    return rows


CASES = (hot_spots, hot_spots_of_rates, observed_hot_spots)
