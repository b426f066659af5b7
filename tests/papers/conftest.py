import json
import re

import pytest

from geosae.papers.regression import regression_table


def estimate(value, se=0.1, p=0.5, **keys):
    return keys | {"estimate": value, "se": se, "p": p}


@pytest.fixture
def saved(tmp_path):
    """Writes the fit.json of a made-up panel fit. `terms` are (estimate, se, p) by name."""

    def save(name="fit", terms=None, options=None, **changes):
        terms = terms or {"x": (-1.23456, 0.04321, 0.001)}
        record = {
            "format": 1,
            "options": {"model": "error", "effects": "fixed"} | (options or {}),
            "coefficients": [estimate(*own, response="y", term=at) for at, own in terms.items()],
            "parameters": [estimate(0.5, 0.1, 0.0, name=name) for name in ("rho", "sigma2")],
            "impacts": [],
            "converged": True,
            "boundary": False,
            "loglik": -1234.56,
            "aic": 2475.12,
            "bic": None,
        }
        (tmp_path / name).mkdir(exist_ok=True)
        (tmp_path / name / "fit.json").write_text(json.dumps(record | changes))
        return tmp_path / name

    return save


class Read:
    """A table as read back from its HTML."""

    def __init__(self, fits, **options):
        from lxml import html

        page = html.fromstring(regression_table(fits, **options)._repr_html_())
        self.header, self.rows = (
            [[cell.text_content() for cell in row] for row in page.xpath(f"//{part}/tr")]
            for part in ("thead", "tbody")
        )
        self.labels = [row[0] for row in self.rows if row[0]]
        self.notes = re.sub(r"\s", " ", page.xpath("//tfoot//td")[0].text_content())

    def cells(self, label, under=None, below=0):
        labels = [row[0] for row in self.rows]
        return self.rows[labels.index(label, labels.index(under) if under else 0) + below][1:]


@pytest.fixture
def read():
    return Read
