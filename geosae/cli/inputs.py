"""Turning the commands' flags into boundaries, weights and benchmark targets."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from geosae import weights
from geosae.cli import options as o
from geosae.errors import IdWarning, InputError, listing, warn
from geosae.io.areas import read_features, tidy_areas
from geosae.io.columns import column_or_index, matching_columns
from geosae.io.ids import as_ids, find_ids, match_ids, require_unique
from geosae.io.tables import read_cells, read_table
from geosae.modelling.benchmarking import Fit, benchmark
from geosae.progress import step

_CONTIGUITY = {"queen": weights.queen, "rook": weights.rook, "bishop": weights.bishop}


def load_table(flags: o.Table, *text: str | None, records: bool = False) -> pd.DataFrame:
    """The table, indexed by id unless it holds `records`. The columns in `text` stay text."""
    return read_table(
        flags.table,
        None if records else flags.id,
        sheet=flags.sheet,
        decimal=flags.decimal,
        encoding=flags.encoding,
        text=[name for name in (flags.id if records else None, *text) if name],
    )


def load_beside(flags: o.Table, path: Path, id: str | None, *text: str | None) -> pd.DataFrame:
    """A further table of areas, read like the first."""
    return load_table(replace(flags, table=path, id=id or flags.id, sheet=None), *text)


def load_areas(flags: o.Boundaries, table: pd.DataFrame) -> gpd.GeoDataFrame | None:
    """The boundaries, keyed by --areas-id, by the table's id column, or by the column that fits."""
    path, areas_id, table_ids = flags.areas, flags.areas_id, table.index
    if path is None:
        return None
    with step("Reading the boundaries"):
        features = read_features(path, flags.layer, flags.crs, None)
        if areas_id is None and not matching_columns(features.columns, table_ids.name):
            areas_id = _column_with(features, as_ids(table_ids.unique()).unique())
        return tidy_areas(features, areas_id or str(table_ids.name))


def _column_with(features: gpd.GeoDataFrame, ids: pd.Index) -> str:
    columns = features.columns.drop(features.geometry.name)
    held = {name: as_ids(features[name]) for name in columns}
    fitting = [
        name for name in columns if (find_ids(ids[:500], held[name].unique())[0] >= 0).mean() > 0.5
    ]
    # Row numbers on both sides match by chance, and would put every estimate in the wrong place.
    counting = ids.str.fullmatch(r"\d+").all() and ids.astype(float).max() <= 2 * len(features)
    if len(fitting) != 1 or counting:
        raise InputError(
            "Say which column of the boundary file holds the table's ids, with --areas-id. It "
            f"has: {listing(columns, 30)}."
        )
    warn(
        IdWarning,
        f"The table's ids were found in column {fitting[0]!r} of the boundary file. --areas-id "
        "chooses another.",
    )
    return fitting[0]


def build_weights(flags: o.Weights, areas: gpd.GeoDataFrame | None) -> Any:
    """The weights that --weights names, or None."""
    tolerance, islands, power = flags.tolerance, flags.islands, flags.power
    kind = flags.weights or ("none" if areas is None else "queen")
    rule, _, size = kind.lower().partition(":")
    if (tolerance or islands != "keep") and rule not in _CONTIGUITY:
        raise InputError("--tolerance and --islands go with queen, rook or bishop weights.")
    if power and rule != "band":
        raise InputError("--power goes with --weights band:KM.")
    if rule == "none":
        return None
    if rule not in (*_CONTIGUITY, "knn", "band") or (size and rule in _CONTIGUITY):
        if not Path(kind).exists():
            raise InputError(
                f"--weights {kind} is not queen, rook, bishop, knn:K, band:KM, none or an "
                "existing file."
            )
        return weights.read(kind)
    if areas is None:
        raise InputError(f"--weights {kind} needs the boundaries: add --areas FILE.")
    with step("Finding neighbours"):
        if rule in _CONTIGUITY:
            return _CONTIGUITY[rule](areas, tolerance, islands)
        try:
            number = int(size) if rule == "knn" else float(size)
        except ValueError:
            raise InputError(f"--weights {kind} needs a number, as in knn:4 or band:50.") from None
        return (
            weights.knn(areas, int(number))
            if rule == "knn"
            else weights.distance_band(areas, number, power)
        )


def with_covariates(direct: pd.DataFrame, covariates: pd.DataFrame, name: str) -> pd.DataFrame:
    """Direct estimates beside every area of the covariates' table."""
    require_unique(covariates.index, name)
    taken = [direct.index.name, *direct.columns]
    clashes = [column for column in covariates.columns if column in taken]
    if clashes:
        raise InputError(f"The direct estimates also have {listing(clashes)}. Rename it in {name}.")
    ids = covariates.index.rename(direct.index.name)
    positions = match_ids(direct.index, ids, "the records", name)
    table = direct.set_axis(ids[positions]).reindex(ids)
    table["n"] = table["n"].fillna(0).astype(int)
    return pd.concat([table, covariates.set_axis(ids)], axis=1)


def benchmarked(fit: Fit, table: pd.DataFrame, flags: o.Benchmark) -> Fit:
    """The fit adjusted to --targets, if there are any."""
    targets, sizes, groups = flags.targets, flags.sizes, flags.groups
    if not (targets or sizes or groups):
        return fit
    if not (targets and sizes):
        raise InputError("Benchmarking needs both --targets and --sizes.")
    published: Any
    if groups:
        file = Path(targets[0])
        if len(targets) > 1 or not file.is_file():
            raise InputError(
                "With --groups, --targets is one table file: the groups, then a column per "
                "response."
            )
        headers = read_cells(file)[0].columns
        published = read_table(file, (matching_columns(headers, groups) or headers)[0])
    else:
        pairs = [target.rpartition("=") for target in targets]
        try:
            published = {name: float(number) for name, _, number in pairs}
        except ValueError:
            raise InputError(
                f"--targets {listing(targets)} must be NUMBER or RESPONSE=NUMBER, such as "
                "food=412500.5."
            ) from None
        published = published[""] if list(published) == [""] else published
    by_area = {
        name: column_or_index(table, name).set_axis(table.index) for name in (sizes, groups) if name
    }
    return benchmark(
        fit,
        targets=published,
        sizes=by_area[sizes],
        groups=by_area.get(groups or ""),
        method=flags.benchmark_method,
    )
