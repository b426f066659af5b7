"""One pass over the census, which leaves cells of households that the model finds alike.

Within an area every indicator is a smooth function of x′β̂ alone, so households in a narrow band
of it can stand together. A cell keeps their mean and variance, and the error is of third order.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geosae.census.batches import Census
from geosae.errors import DataWarning, InputError, counted, listing, warn
from geosae.inputs.rows import INCOMPLETE_REMEDY
from geosae.io.keys.columns import RecordLabels, numbers, refuse_rows, value_labels
from geosae.io.keys.ids import as_ids, group_ids, id_key
from geosae.linalg.blocks import Array
from geosae.progress import step
from geosae.unit_level.sample import Sample

# Bands per standard deviation of the unit error: for the estimates, and for the bootstrap.
_FINE, _COARSE = 32, 3
_HALF = 2**31
_NOTABLE_LOSS = 0.05  # of an area's rows


@dataclass(frozen=True)
class Cells:
    """Sorted by area, then by band."""

    area: Array
    rows: Array
    weight: Array  # the sum of the rows' sizes
    squares: Array  # of their squares
    means: Array  # (cells, k), weighted

    @classmethod
    def of(cls, keys: Array, sums: Array, shift: Array | float = 0) -> "Cells":
        return cls(keys >> 32, sums[0], sums[1], sums[2], (sums[3:] / sums[1]).T + shift)


@dataclass(frozen=True)
class Summary:
    """All that is kept of a census. Areas are sorted by id."""

    ids: pd.Index
    centre: Array  # of x′β̂ in each fine cell
    fine: Cells  # with the mean and mean square of x′β̂ about that
    coarse: Cells  # with the means of x
    within: Array  # (p, p): the covariance of x within the coarse cells
    area_means: Array  # (areas, p): of x, over the rows
    left_out: pd.Index  # areas without a complete row


class _Totals:
    """Sums by key, which are merged as they grow."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array, Array]] = []

    def add(self, keys: Array, columns: list[Array | None]) -> None:
        codes, distinct = pd.factorize(keys)
        self._parts.append((distinct, np.array([np.bincount(codes, own) for own in columns])))
        if len(self._parts) > 8:
            self._parts = [self.merged()]

    def merged(self, areas: Array | None = None) -> tuple[Array, Array]:
        """Sorted keys and their sums, with the areas renumbered as `areas` says."""
        keys = np.concatenate([keys for keys, _ in self._parts])
        if areas is not None:
            keys = areas[keys >> 32] << 32 | keys & (2 * _HALF - 1)
        distinct, codes = np.unique(keys, return_inverse=True)
        return distinct, np.array(
            [np.bincount(codes, own) for own in np.hstack([sums for _, sums in self._parts])]
        )


def summarise(
    census: Census,
    sample: Sample,
    area: str,
    size: str | None,
    beta: Array,
    sd: float,
    incomplete: str,
) -> Summary:
    formula, shift = sample.formula, sample.design.matrix.mean(axis=0)
    covariates = formula.covariate_columns
    spellings: dict[str, int] = {}
    dropped: Counter[str] = Counter()
    fine, coarse, plain, products = _Totals(), _Totals(), _Totals(), np.zeros((len(beta),) * 2)
    unseen = {name: set(range(len(levels))) for name, levels in sample.design.levels.items()}
    with step("Reading the census", census.rows) as advance:
        for batch in census.batches([area, *covariates, *filter(None, [size])]):
            advance(len(batch))
            batch, lost = _complete(batch, area, incomplete)
            dropped.update(lost.value_counts().to_dict())
            if not len(batch):
                continue
            codes, distinct = pd.factorize(batch[area])
            names = as_ids(distinct)
            labels = _InArea(codes, names)
            areas = np.array([spellings.setdefault(name, len(spellings)) for name in names])[codes]
            columns = {name: _covariate(batch, name, sample, labels, unseen) for name in covariates}
            design = formula.apply(sample.design, columns, labels, len(batch)) - shift
            sizes = (
                np.ones(len(batch)) if size is None else numbers(batch, size, labels, "the census")
            )
            refuse_rows(~(sizes > 0), labels, f"The size {size!r} is not positive")
            scores = np.clip(design @ beta / sd, -(_HALF - 2) / _FINE, (_HALF - 2) / _FINE)
            bands, basics = np.floor(scores * _FINE), [None, sizes, sizes**2]
            rest = sd * (scores - bands / _FINE)
            fine.add(
                areas << 32 | bands.astype(np.int64) + _HALF,
                [*basics, sizes * rest, sizes * rest**2],
            )
            weighted = sizes[:, None] * design
            coarse.add(
                areas << 32 | np.floor(scores * _COARSE).astype(np.int64) + _HALF,
                [*basics, *weighted.T],
            )
            plain.add(areas << 32, [None, *design.T])
            products += design.T @ weighted
    if not spellings:
        raise InputError("The census has no complete row.")
    groups, ids = group_ids(sorted(spellings), f"column {area!r} of the census")
    renumbered = np.argsort(ids.argsort())[groups][
        np.argsort(np.argsort(list(spellings), kind="stable"))
    ]
    (fine_keys, fine_sums), (keys, sums), (_, totals) = (
        own.merged(renumbered) for own in (fine, coarse, plain)
    )
    left_out = _report_dropped(dropped, pd.Series(totals[0], ids.sort_values()))
    _report_unseen(unseen, sample)
    means = (sums[3:] / sums[1]).T
    return Summary(
        ids.sort_values(),
        ((fine_keys & (2 * _HALF - 1)) - _HALF) * sd / _FINE + shift @ beta,
        Cells.of(fine_keys, fine_sums),
        Cells.of(keys, sums, shift),
        (products - sums[3:] @ means) / sums[1].sum(),
        (totals[1:] / totals[0]).T + shift,
        left_out,
    )


class _InArea(RecordLabels):
    """A batch's row numbers would mislead."""

    def __getitem__(self, row: int) -> str:
        return f"a census row of {self._ids[self._groups[row]]}"


def _complete(batch: pd.DataFrame, area: str, incomplete: str) -> tuple[pd.DataFrame, pd.Index]:
    """The complete rows, and the area of each other row."""
    blank = batch.isna()
    for name, column in batch.select_dtypes(["str", "object", "category"]).items():
        blank[name] |= column.isin([""])
    lacking = blank.any(axis=1)
    if not lacking.any():
        return batch, as_ids([])
    if incomplete != "drop":
        areas = listing(as_ids(batch.loc[lacking & ~blank[area], area]).unique())
        raise InputError(
            f"In the census, {listing(blank.columns[blank.any()])} is missing in some rows"
            f"{f' of {areas}' if areas else ''}. {INCOMPLETE_REMEDY}"
        )
    return batch[~lacking], as_ids(batch.loc[lacking, area])


def _covariate(
    batch: pd.DataFrame, name: str, sample: Sample, labels: RecordLabels, unseen: dict
) -> object:
    """Numbers, or the survey's own categories however the census writes them."""
    if name not in sample.design.levels:
        return numbers(batch, name, labels, "the census")
    levels, (codes, distinct) = sample.design.levels[name], pd.factorize(batch[name])
    known = {id_key(text): at for at, text in enumerate(as_ids(levels))}
    for code, text in value_labels(sample.formula.table, name).items():
        known.setdefault(f"{code:g}", known.get(id_key(text), -1))
    known |= {
        word: known[digit]
        for word, digit in (("true", "1"), ("false", "0"))
        if digit in known and word not in known
    }
    exact = as_ids(levels).get_indexer(texts := as_ids(distinct))
    places = np.where(exact >= 0, exact, [known.get(id_key(text), -1) for text in texts])
    if (places < 0).any():
        raise InputError(
            f"The census has categories of {name!r} that the survey lacks: "
            f"{listing(sorted(texts[places < 0]))}. The survey has {listing(levels)}. Code both "
            "alike, or merge the rare categories."
        )
    unseen[name] -= set(places.tolist())
    if levels.dtype.kind == "i" and not isinstance(
        sample.formula.table[name].dtype, pd.CategoricalDtype
    ):
        return levels.to_numpy()[places[codes]]
    return pd.Categorical.from_codes(places[codes], levels)


def _report_dropped(dropped: Counter[str], kept: pd.Series) -> pd.Index:
    """From the rows that each area lost and kept. Returns the areas that kept none."""
    lost = pd.Series(dropped, dtype=float).drop("", errors="ignore").sort_index()
    lost = lost.set_axis(as_ids(lost.index))
    rest = kept.groupby(kept.index.map(id_key)).sum().reindex(lost.index.map(id_key)).fillna(0)
    shares = lost / (lost + rest.to_numpy())
    if dropped:
        message = f"Left out {counted(dropped.total(), 'row')} of the census with a missing value."
        thinned = shares[(shares >= _NOTABLE_LOSS) & (shares < 1)].sort_values(ascending=False)
        if len(thinned):
            named = listing(f"{area} ({share:.0%})" for area, share in thinned.items())
            message += f" The estimates are of the remaining rows alone, which matters in {named}."
        if (shares == 1).any():
            emptied = listing(shares.index[shares == 1])
            message += f" That leaves no row, and so no estimate, for {emptied}."
        warn(DataWarning, message)
    return shares.index[shares == 1]


def _report_unseen(unseen: dict[str, set[int]], sample: Sample) -> None:
    for name, places in unseen.items():
        if places:
            warn(
                DataWarning,
                f"The survey has categories of {name!r} that the census lacks: "
                f"{listing(sample.design.levels[name][sorted(places)])}. Are both coded alike?",
            )
