"""An option that is added to a model's dataclass reaches every front, with no other edit."""

import inspect
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer
from typer.testing import CliRunner

from geosae.cli.flags import add_command
from geosae.options.area_level import Bayes
from geosae.options.commands import COMMANDS
from geosae.options.declaring import MODEL, NUMBER, Option
from geosae.options.forms import forms
from geosae.options.functions import recorded, takes
from geosae.pipeline.inputs import Inputs
from geosae.pipeline.job_reading import read_job
from geosae.pipeline.job_writing import job_text
from tools import reference


@dataclass(frozen=True, kw_only=True, eq=False)
class Extended(Bayes):
    tail_weight: Annotated[float, Option("How heavy the tails are.", NUMBER, MODEL)] = 1.5


def test_a_new_option_reaches_the_function_flag_job_form_and_reference(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    groups = tuple(Extended if group is Bayes else group for group in COMMANDS["bayes"].groups)
    monkeypatch.setitem(COMMANDS, "bayes", replace(COMMANDS["bayes"], groups=groups))

    function = takes(Extended)(lambda call: recorded(call))
    assert inspect.signature(function).parameters["tail_weight"].default == 1.5
    assert "tail_weight: How heavy" in function.__doc__

    app, jobs = typer.Typer(), []
    add_command(app, COMMANDS["bayes"], jobs.append)
    CliRunner().invoke(app, "t.csv --id a --formula y~x --tail-weight 4 --out .")
    text = job_text(jobs[0], Inputs(jobs[0]), Path())
    assert tomllib.loads(text)["tail_weight"] == 4
    Path("job.toml").write_text(text)
    arguments = read_job("job.toml", None, False).arguments(Extended)
    assert function(data=None, **arguments)["tail_weight"] == 4

    [field] = [own for own in forms()["bayes"] if own["name"] == "tail_weight"]
    assert (field["kind"], field["default"]) == ("number", 1.5)
    assert "`--tail-weight X` | How heavy the tails are. Default: 1.5." in reference.commands_page()
