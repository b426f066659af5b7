"""The algorithms that fit a model, and give a styled layer and a report."""

import shutil
import sqlite3
from contextlib import closing
from itertools import combinations
from pathlib import Path

from qgis.core import (
    QgsProcessingException,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterVectorDestination,
)

from .base import WEIGHTS, Algorithm, Job
from .running import run

_ERRORS = {
    "se": "Standard error",
    "variance": "Variance",
    "cv": "CV or RSE, in percent",
    "moe": "Margin of error",
    "interval": "Lower limit of an interval",
}
_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg", ".qml", "_fields.csv", ".shp")


class Model(Algorithm):
    command = ""

    def declare(self) -> None:
        self.layer("INPUT", "Areas with their data, or a table")
        self.field("ID", "Area id", optional=False)
        self.declare_data()
        self.field("COVARIATES", "Covariates", many=True)
        self.choose("WEIGHTS", "Neighbours", WEIGHTS)
        self.layer("AREAS", "Boundaries, if the input is a table", shapes=True, optional=True)
        self.field("AREAS_ID", "Area id of the boundaries", of="AREAS")
        self.addParameter(QgsProcessingParameterVectorDestination("OUTPUT", "Estimates"))
        self.addParameter(
            QgsProcessingParameterFileDestination(
                "REPORT", "Report", "HTML files (*.html)", optional=True
            )
        )
        self.advanced = True
        self.declare_advanced()
        self.weight_options()
        self.choose("LANG", "Language of the report", {"en": "English", "id": "Bahasa Indonesia"})
        self.words("UNIT", "Unit, for the legends")

    def declare_data(self) -> None:
        raise NotImplementedError

    def declare_advanced(self) -> None:
        raise NotImplementedError

    def arguments(self, job: Job) -> list[str]:
        raise NotImplementedError

    def work(self, job: Job) -> dict:
        output, report = Path(job.get("OutputLayer", "OUTPUT")), job.get("FileOutput", "REPORT")
        kind = output.suffix.lower()
        if kind not in (".gpkg", ".shp", ".geojson"):
            raise QgsProcessingException("Save the estimates as a .gpkg, .shp or .geojson file.")
        for layer in filter(None, (job.get("VectorLayer", name) for name in ("INPUT", "AREAS"))):
            if Path(layer.source().partition("|")[0]).resolve() == output.resolve():
                raise QgsProcessingException(f"{output} is an input, which is never overwritten.")
        covariates = " + ".join(f"`{name}`" for name in job.fields("COVARIATES")) or "1"
        words = [
            self.command,
            job.write("INPUT", "table.gpkg", False),
            f"--areas={self._boundaries(job)}",
        ]
        words += [f"--formula=`{name}` ~ {covariates}" for name in job.fields("RESPONSE")]
        words += [
            *job.flags("ID", "AREAS_ID", "LANG", "UNIT"),
            *job.weights(),
            *self.arguments(job),
        ]
        run(
            [*words, "--totals=keep", f"--export={kind[1:]}", "--out=results"],
            job.folder,
            job.feedback,
        )
        results = job.folder / "results"
        if kind == ".geojson":
            with closing(sqlite3.connect(results / "estimates.gpkg")) as database:
                (style,) = database.execute(
                    "SELECT styleQML FROM layer_styles WHERE useAsDefault"
                ).fetchone()
            (results / "estimates.qml").write_text(style, "utf-8")
        for end in {".shp": _SHAPEFILE, ".geojson": (".qml", kind)}.get(kind, (kind,)):
            _deliver(results / f"estimates{end}", output.with_name(output.stem + end))
        if report:
            _deliver(results / "report.html", Path(report))
        return {"OUTPUT": str(output), "REPORT": report or None}

    def _boundaries(self, job: Job) -> str:
        if job.get("Source", "AREAS") is not None:
            return job.write("AREAS", "map.gpkg", True)
        if not job.fields("TIME"):
            return job.write("INPUT", "map.gpkg", True)
        # The first period's values would pass for the area's own.
        by_period = [
            field for name in ("TIME", "RESPONSE", "COVARIATES") for field in job.fields(name)
        ]
        return job.write("INPUT", "map.gpkg", True, once_by="ID", without=by_period)


def _deliver(source: Path, target: Path) -> None:
    """Whole, or not at all."""
    partial = target.with_name(f".{target.name}.part")
    try:
        if not source.exists():
            target.unlink(missing_ok=True)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, partial)
        for stale in ("-wal", "-shm"):
            Path(f"{target}{stale}").unlink(missing_ok=True)
        partial.replace(target)
    except OSError as error:
        raise QgsProcessingException(
            f"Cannot write {target}: {error.strerror}. Is it open?"
        ) from None
    finally:
        partial.unlink(missing_ok=True)


class AreaLevel(Model):
    def declare_errors(self, many: bool, optional: bool) -> None:
        self.field("ERROR", "Sampling error" + ", in the same order" * many, many, optional)
        self.choose("ERROR_KIND", "That error is a", _ERRORS)
        self.number("CONFIDENCE", "Confidence level of a margin or interval (%)")
        self.field("ERROR_UPPER", "Upper limit of the interval", many)
        self.number("PER", "Rates are per (100 for percent)")

    def declare_advanced(self) -> None:
        self.field("TIME", "Period, for several years")
        self.field("GROUP", "Region, such as the province")
        self.choose(
            "INCOMPLETE", "Areas without a covariate", {"error": "Stop", "drop": "Leave out"}
        )
        self.choose(
            "UNMATCHED", "Rows that the boundaries lack", {"error": "Stop", "drop": "Leave out"}
        )
        self.words("RELIABILITY", "CV limits, such as 25,50")
        self.switch("BLANK_UNRELIABLE", "Leave unreliable estimates blank")

    def arguments(self, job: Job) -> list[str]:
        kind, errors, uppers = (
            job.choice("ERROR_KIND"),
            job.fields("ERROR"),
            job.fields("ERROR_UPPER"),
        )
        if len(uppers) != len(errors) * (kind == "interval"):
            raise QgsProcessingException(
                "An interval needs an upper limit for each lower one; other errors need none."
            )
        errors = [f"{low}:{high}" for low, high in zip(errors, uppers)] or errors
        names = "CONFIDENCE", "PER", "TIME", "GROUP", "INCOMPLETE", "UNMATCHED", "RELIABILITY"
        return [f"--{kind}={field}" for field in errors] + job.flags(*names, "BLANK_UNRELIABLE")


class FayHerriot(AreaLevel):
    """Improves a survey's direct estimates of a mean, such as expenditure, by borrowing strength
    from covariates and neighbours. For rates, use Rates and counts.

    Each area needs an id, its covariates and, if it was sampled, its direct estimate with a
    sampling error. An area without an estimate is predicted. Several responses are fitted together:
    choose their errors in the same order.

    Fields may come from a table that is joined to the layer. Or choose the table as the input, and
    its boundaries below.

    The layer gains each response's estimate, CV, 95% limits and reliability class. Read the report
    before you publish.
    """

    key, title, command = "fayherriot", "Fay-Herriot model", "fh"

    def declare_data(self) -> None:
        self.field("RESPONSE", "Direct estimates", many=True, optional=False)
        self.declare_errors(many=True, optional=False)

    def declare_advanced(self) -> None:
        self.choose(
            "TRANSFORM", "Transform", {"none": "None", "log": "Logarithm", "logit": "Logit"}
        )
        self.choose("METHOD", "Method", {"reml": "REML", "ml": "Maximum likelihood"})
        kinds = {
            "analytic": "Analytic",
            "prasad_rao": "Prasad-Rao",
            "naive": "Naive",
            "bootstrap": "Bootstrap",
        }
        self.choose("MSE", "Mean squared error", kinds)
        self.field(
            "COVARIANCE", "Sampling covariances of responses 1-2, 1-3, 2-3 and so on", many=True
        )
        super().declare_advanced()

    def arguments(self, job: Job) -> list[str]:
        pairs, fields = list(combinations(job.fields("RESPONSE"), 2)), job.fields("COVARIANCE")
        if fields and len(fields) != len(pairs):
            raise QgsProcessingException(
                f"Choose a covariance for each of the {len(pairs)} pairs of responses, or none."
            )
        covariances = [f"--covariance={a}:{b}:{field}" for (a, b), field in zip(pairs, fields)]
        return super().arguments(job) + job.flags("TRANSFORM", "METHOD", "MSE") + covariances


class Bayes(AreaLevel):
    """Estimates rates, such as poverty or stunting, by a Bayesian model. A rate of 0 is data, and
    no estimate or limit leaves its range.

    For a survey's rates: choose the binomial family, their sampling error and the sample size.
    If they are in percent, set "Rates are per" to 100.

    For counts: choose binomial with what they are out of, or Poisson with the people at risk.

    The layer gains the estimate, its CV, 95% limits and reliability class.
    """

    key, title, command = "bayes", "Rates and counts", "bayes"

    def declare_data(self) -> None:
        self.field("RESPONSE", "Rate or count", optional=False)
        self.choose(
            "FAMILY", "Family", {"binomial": "Binomial", "poisson": "Poisson", "normal": "Normal"}
        )
        self.field("TRIALS", "Binomial counts are out of")
        self.field("EXPOSURE", "People at risk, for Poisson counts")
        self.field("N", "Sample size of a survey's rate")
        self.declare_errors(many=False, optional=True)

    def declare_advanced(self) -> None:
        self.choose(
            "METHOD",
            "Method",
            {"hierarchical": "Hierarchical Bayes", "empirical": "Empirical Bayes"},
        )
        super().declare_advanced()

    def arguments(self, job: Job) -> list[str]:
        return super().arguments(job) + job.flags("FAMILY", "TRIALS", "EXPOSURE", "N", "METHOD")


class Panel(Model):
    """Measures how a response depends on covariates and on its neighbours, over several periods.

    The input has a row for each area and period. If it is a table, choose its boundaries too.
    Without a period the model is cross-sectional.

    The layer gains the observed and fitted value and the residual of each period, and the area's
    effect. The report has the coefficients and their impacts.
    """

    key, title, command = "panel", "Spatial panel", "panel"

    def declare_data(self) -> None:
        self.field("TIME", "Period")
        self.field("RESPONSE", "Response", optional=False)
        models = {
            "lag": "Spatial lag",
            "error": "Spatial error",
            "durbin": "Spatial Durbin",
            "sarar": "Lag and error",
        }
        self.choose("MODEL", "Model", models | {"none": "Not spatial"})
        effects = {
            "random": "Random",
            "fixed": "Fixed",
            "twoways": "Fixed, for areas and periods",
            "pooled": "None",
        }
        self.choose(
            "EFFECTS", "Effects", effects | {"random_twoways": "Random, for areas and periods"}
        )

    def declare_advanced(self) -> None:
        self.choose(
            "INCOMPLETE",
            "Missing values",
            {"error": "Stop", "drop": "Leave out the area", "predict": "Predict the response"},
        )
        self.switch("BIAS_CORRECTED", "Correct the bias of two-way fixed effects")
        self.switch("ISLAND_INTERCEPT", "Give islands their own intercept")

    def arguments(self, job: Job) -> list[str]:
        return job.flags(
            "TIME", "MODEL", "EFFECTS", "INCOMPLETE", "BIAS_CORRECTED", "ISLAND_INTERCEPT"
        )
