"""Each case times a whole public call, warm, checks its answer and returns its rows."""

import contextlib
import io
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu

import geosae as gs
from benchmarks.inputs import REFERENCE, area_table, panel_table, planar, real_polygons

Row = tuple[str, str, str, bool]  # case, what was measured, its target, whether that is met

TWO = {
    "formula": ["a ~ x", "b ~ x"],
    "variance": ["a_var", "b_var"],
    "covariance": {("a", "b"): "a_b_cov"},
}


def timed(call: Callable[[], Any], runs: int = 3) -> tuple[float, Any]:
    """The best of a few runs, so that the first one's loading does not count."""
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def peak_gib(who: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(who).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)


def speed(case: str, ours: float, peer: str, theirs: float, must: int) -> Row:
    return case, f"{ours:.3g} s, {theirs / ours:,.1f}× {peer}", f"{must}×", theirs / ours >= must


def memory(case: str, seconds: float, limit: int) -> Row:
    return case, f"{seconds:.3g} s, {peak_gib():.2f} GiB", f"{limit} GiB", peak_gib() <= limit


def spatial() -> list[Row]:
    from saePy.mseSFH import mseSFH

    w, matrix = planar(2000)
    table = area_table(w.unique_ids, ["y"], w)
    ours, fit = timed(lambda: gs.fay_herriot("y ~ x", table, variance="y_var", w=w), 5)
    theirs, peer = timed(lambda: mseSFH("y ~ x", "y_var", matrix.toarray(), data=table), 1)
    assert_allclose(fit.estimates["estimate"], np.ravel(peer["est"]["eblup"]), 1e-4)
    assert_allclose(fit.estimates["mse"], np.ravel(peer["mse"]), 0.01)
    return [speed("Spatial Fay-Herriot with MSE, 2,000 areas", ours, "saepy", theirs, 50)]


def _multivariate(areas: int, runs: int) -> tuple[float, Any, pd.DataFrame, sparse.csr_array]:
    w, matrix = planar(areas)
    table = area_table(w.unique_ids, ["a", "b"], w)
    return *timed(lambda: gs.fay_herriot(data=table, w=w, **TWO), runs), table, matrix


def _against_superlu(areas: int, limit: int) -> tuple[list[Row], float]:
    ours, fit, table, matrix = _multivariate(areas, 2)
    case = f"Spatial multivariate with MSE, {areas:,} areas"
    rows = [memory(case, ours, limit)]
    inverse = np.linalg.inv(
        table[["a_var", "a_b_cov", "a_b_cov", "b_var"]].to_numpy().reshape(-1, 2, 2)
    )
    precision = sparse.block_array(
        [[sparse.diags_array(inverse[:, a, b]) for b in (0, 1)] for a in (0, 1)]
    )
    root = sparse.diags_array(np.repeat(np.sqrt(np.diag(fit.area_covariance)), areas))
    lag = sparse.eye_array(areas) - fit.rho * matrix
    system = sparse.csc_array(
        sparse.kron(sparse.eye_array(2), lag.T @ lag) + root @ precision @ root
    )
    options = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0,
        "options": {"SymmetricMode": True},
    }
    theirs, factor = timed(lambda: splu(system, **options), 1)
    direct, synthetic, estimate = fit.estimates[["direct", "synthetic", "estimate"]].to_numpy().T
    assert_allclose(
        estimate, synthetic + root @ factor.solve(root @ (precision @ (direct - synthetic))), 1e-8
    )
    return [
        (
            case,
            f"the time of {ours / theirs:.1f} SuperLU factorisations",
            "40",
            ours <= 40 * theirs,
        ),
        *rows,
    ], ours


def multivariate() -> list[Row]:
    small = _multivariate(2000, 4)[0]
    rows, large = _against_superlu(20_000, 2)
    return [
        *rows,
        (
            "The same, from 2,000 to 20,000 areas",
            f"{large / small:.1f}× the time",
            "32×",
            large <= 32 * small,
        ),
    ]


def national() -> list[Row]:
    return _against_superlu(80_000, 4)[0]


def panel() -> list[Row]:
    import spreg

    w, matrix = planar(2000)
    table, weights = panel_table(matrix, 10), w.transform("r").to_W()
    ours, fit = timed(
        lambda: gs.spatial_panel("y ~ x + z", table, area="area", time="time", w=w), 5
    )
    theirs, peer = timed(
        lambda: spreg.ML_LagRE(table[["y"]].to_numpy(), table[["x", "z"]].to_numpy(), weights), 1
    )
    assert_allclose([*fit.coefficients["estimate"], fit.rho, fit.theta], peer.betas.ravel(), 1e-4)
    return [speed("Random-effects lag panel, 2,000 × 10", ours, "spreg", theirs, 20)]


def large_panel() -> list[Row]:
    w, matrix = planar(50_000)
    table = panel_table(matrix, 20)
    ours, impacts = timed(
        lambda: gs.spatial_panel("y ~ x + z", table, area="area", time="time", w=w).impacts(), 2
    )
    assert_allclose(impacts["total"], np.array([1, -1]) / 0.6, 0.01)
    return [memory("The same with impacts, 50,000 × 20", ours, 2)]


def plain() -> list[Row]:
    from samplics.sae import EblupAreaModel
    from samplics.utils.types import FitMethod

    table = area_table(pd.RangeIndex(2000), ["y"])
    ours, fit = timed(lambda: gs.fay_herriot("y ~ x", table, variance="y_var"), 10)

    def peer() -> Any:
        model = EblupAreaModel(method=FitMethod.reml)
        x = table[["x"]].to_numpy()
        ids = np.arange(2000)
        model.fit(table["y"].to_numpy(), x, ids, np.sqrt(table["y_var"].to_numpy()))
        model.predict(x, ids)
        return model

    theirs, model = timed(peer, 1)
    assert_allclose(fit.estimates["estimate"], list(model.area_est.values()), 1e-4)
    assert_allclose(fit.estimates["mse"], list(model.area_mse.values()), 1e-3)
    return [speed("Plain Fay-Herriot with MSE, 2,000 areas", ours, "samplics", theirs, 200)]


def million() -> list[Row]:
    table = area_table(pd.RangeIndex(1_000_000), ["y"])
    ours, fit = timed(lambda: gs.fay_herriot("y ~ x", table, variance="y_var"), 1)
    assert_allclose(
        fit.estimates["mse"].mean(),
        np.mean((fit.estimates["estimate"] - table["y_true"]) ** 2),
        0.01,
    )
    return [memory("The same, a million areas", ours, 2)]


def unit() -> list[Row]:
    rng = np.random.default_rng(3)
    records = pd.DataFrame(
        {"area": rng.integers(500, size=1_000_000), "x": rng.normal(size=1_000_000)}
    )
    records["y"] = records.x + rng.normal(size=500)[records.area] + 2 * rng.normal(size=1_000_000)
    ours, fit = timed(
        lambda: gs.nested_error(
            "y ~ x", records, area="area", population=records.groupby("area").mean()
        ),
        2,
    )
    assert_allclose(fit.unit_variance, 4, 0.01)
    return [memory("Nested error, a million records in 500 areas", ours, 1)]


def queen() -> list[Row]:
    from libpysal.graph import Graph

    areas = gs.read_areas(real_polygons(), "code")
    ours, w = timed(lambda: gs.weights.queen(areas), 2)
    theirs, peer = timed(lambda: Graph.build_contiguity(areas, rook=False), 2)
    # libpysal needs identical vertices, so it finds fewer links, but no others.
    assert (peer.sparse > w.sparse).sum() == 0
    return [speed("Queen weights, 49,349 real polygons", ours, "libpysal", theirs, 1)]


def bootstrap() -> list[Row]:
    from saePy.eblupSFH import eblupSFH

    if not REFERENCE.exists():
        return [("Bootstrap, 200 replicates, grapes", "skipped: no ../shared", "5×", True)]
    table = gs.read_table(REFERENCE / "grapes/data.csv", "municipality")
    w = gs.weights.read(REFERENCE / "grapes/weights.csv")
    order = w.unique_ids.get_indexer(table.index)
    matrix, formula = w.sparse.toarray()[order][:, order], "grapehect ~ 0 + area + workdays"
    ours, fit = timed(lambda: gs.fay_herriot(formula, table, variance="var", w=w, mse="bootstrap"))
    theirs, peers = timed(
        lambda: [eblupSFH(formula, "var", matrix, data=table) for _ in range(200)], 1
    )
    assert_allclose(fit.estimates["estimate"], np.ravel(peers[0]["eblup"]), 1e-3)
    return [speed("Bootstrap, 200 replicates, grapes", ours, "200 saepy fits", theirs, 5)]


def command() -> list[Row]:
    areas = gs.read_areas(real_polygons(), "code")
    with tempfile.TemporaryDirectory() as folder:
        area_table(areas.index, ["a", "b"], gs.weights.queen(areas)).to_csv(
            Path(folder) / "table.csv"
        )
        words = (
            "fh table.csv --id code --formula a~x --formula b~x --variance a_var --variance "
            "b_var --covariance a:b:a_b_cov --out out"
        )
        arguments = [
            sys.executable,
            "-m",
            "geosae",
            *words.split(),
            "--areas",
            real_polygons().resolve(),
        ]
        seconds = timed(
            lambda: subprocess.run(arguments, cwd=folder, check=True, capture_output=True), 1
        )[0]
        size = (Path(folder) / "out/report.html").stat().st_size / 1e6
    measured = (
        f"{seconds:.0f} s, {peak_gib(resource.RUSAGE_CHILDREN):.2f} GiB, a report of {size:.1f} MB"
    )
    return [
        ("`geosae fh`, two responses, real polygons, to all outputs", measured, "20 MB", size < 20)
    ]


def startup() -> list[Row]:
    arguments = [sys.executable, "-X", "importtime", "-m", "geosae", "--help"]
    seconds, run = timed(
        lambda: subprocess.run(arguments, check=True, capture_output=True, text=True)
    )
    heavy = [name for name in ("numpy", "pandas", "shapely", "pyogrio") if name in run.stderr]
    return [
        (
            "`geosae --help`",
            f"{seconds:.2f} s, {len(heavy)} numerical or GIS libraries",
            "0",
            not heavy,
        )
    ]


CASES = {
    case.__name__: case
    for case in (
        spatial,
        multivariate,
        national,
        panel,
        large_panel,
        plain,
        million,
        unit,
        queen,
        bootstrap,
        command,
        startup,
    )
}


def run_case(name: str) -> list[Row]:
    warnings.simplefilter("ignore")
    with contextlib.redirect_stdout(io.StringIO()):  # Peers print as they go.
        return CASES[name]()
