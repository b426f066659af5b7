"""From the fitted model and the census's cells to each area's incomes, with what is unknown."""

import numpy as np

from geosae.census.cells import Summary
from geosae.census.indicators import INEQUALITY
from geosae.census.misfit import inequality_deviations, shrunk, subgroup_spread
from geosae.census.prediction import Incomes, Shifts
from geosae.census.scales import Scale
from geosae.census.subgroups import Subgroups
from geosae.census.tabulation import PER_SD
from geosae.census.unit_errors import Factors, flexible_errors, normal_errors
from geosae.linalg.blocks import Array
from geosae.unit_level.fitting import Fitted
from geosae.unit_level.variances import draws


def incomes_of(
    fit: Fitted,
    scale: Scale,
    census: Summary,
    places: Array,
    subgroups: Subgroups,
    survey: tuple[Array, Array | None, Array],
    indicators: list[str],
    is_flexible: bool,
    count: int,
    seed: int,
) -> Incomes:
    """With `count` draws. `places` are those of the census's areas among the fit's.

    `survey` holds the records' incomes, their weights in the fit, and their weights as persons.
    """

    def stream(*purpose: int) -> np.random.Generator:
        return np.random.default_rng([seed, 5, *purpose])

    best, (values, weights, persons) = fit.best, survey
    model, means = best.fit.model, census.part_means()
    fitted, layout = model.columns[:, :-1] @ best.beta, model.layout
    misfits = {}
    if is_flexible:
        levels = np.full(layout.count, fitted.mean())
        levels[places] = census.area_means @ best.beta
        errors, factors, residuals = flexible_errors(fit, weights, levels, count, stream(0))
        if wanted := [name for name in INEQUALITY if name in indicators]:
            centres = fitted + best.effects[layout.areas]
            spreads = errors.spread(fitted) * factors.expected[layout.areas]
            copies = layout, scale, centres, spreads, errors, residuals, values, persons, stream(1)
            for name, (deviations, variances) in zip(
                wanted, inequality_deviations(wanted, *copies)
            ):
                rng = stream(2, INEQUALITY.index(name))
                misfits[name] = shrunk(deviations[places], variances[places], count, rng)
    else:
        errors, factors = normal_errors(fit, count, stream(0))

    coefficients, effects = draws(fit.allowed, count, stream(3))
    drawn = means @ (coefficients - best.beta[:, None]) + effects[places]
    for part in range(1, subgroups.count) if is_flexible else ():
        rng = stream(4, part)
        spread = subgroup_spread(best, subgroups.members(part), rng)
        drawn[part] += spread * rng.standard_normal(drawn.shape[1:])
    spreads = np.sqrt([best.variances, best.prior_variances])[:, places]
    return Incomes(
        scale,
        census.histogram(errors.sd / PER_SD),
        errors,
        Shifts(best.effects[places], spreads[0], spreads[1], drawn),
        Factors(*(own[places] for own in vars(factors).values())),
        misfits,
    )
