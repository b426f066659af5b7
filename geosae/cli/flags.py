"""A command's flags, from the declarations of its options."""

import inspect
from collections.abc import Callable
from copy import copy
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from geosae.cli.reporting import reporting
from geosae.errors import InputError, listing, withholding
from geosae.options.commands import Command
from geosae.options.declaring import REQUIRED, SWITCH, Declared
from geosae.options.job import Job


def add_command(app: typer.Typer, command: Command, work: Callable[[Job], None]) -> None:
    """`work` receives the flags that were given, as a job."""

    def invoked(context: typer.Context, **values: Any) -> None:
        given = {name: value for name, value in values.items() if _is_given(context, name)}
        with reporting():
            job = Job(command, given)
            # The job that `run` reads has flags of its own.
            with withholding(*(() if command.name == "run" else job.useless_flags())):
                work(job)

    parameters = [
        inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context),
        *map(_parameter, command.options.values()),
    ]
    invoked.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    invoked.__annotations__ = {own.name: own.annotation for own in parameters}
    app.command(command.name, help=command.help, cls=_OneValueEach)(invoked)


class _OneValueEach(TyperCommand):
    """Left alone, the parser would keep the last of two values without a word."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [own for own in self.params if own.opts[0].startswith("--") and not own.multiple]
        collecting = copy(self)
        collecting.params = [copy(own) for own in self.params]
        for own in collecting.params:
            own.multiple = own.opts[0].startswith("--")
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        with reporting():
            for own in single:
                values = given.get(own.name)
                if isinstance(values, list) and len(set(values)) > 1:
                    raise InputError(
                        f"{own.opts[0]} takes one value, and was given more than once: "
                        f"{listing(values)}. Keep the one that you mean."
                    )
        return super().parse_args(ctx, args)


def _is_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def _parameter(own: Declared) -> inspect.Parameter:
    option, value_type, default = own.option, own.kind.type, own.default
    if option.many:
        value_type = list[value_type]  # type: ignore[valid-type]
        default = REQUIRED if default is REQUIRED else None
    if option.positional:
        details = typer.Argument(help=own.flag_help, metavar=own.placeholder)
    else:
        names = ["/".join(own.flags)] if own.kind == SWITCH else own.flags
        details = typer.Option(
            *names, help=own.flag_help, metavar=own.placeholder, rich_help_panel=option.group
        )
    annotation = Annotated[value_type, details]  # type: ignore[valid-type]
    return inspect.Parameter(
        own.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
