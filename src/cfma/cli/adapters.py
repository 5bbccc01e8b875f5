"""What stands between Typer and a command: groups of options, numbers, wording and help."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, get_args, get_origin

import typer
from typer.core import TyperCommand, TyperGroup

from cfma.cli import parsing
from cfma.cli.printing import CLOSED_PIPE
from cfma.cli.wording import Wording, speaking

Command = Callable[..., None]

_NUMBERS: dict[Any, tuple[Callable[[str, str], float], str]] = {
    int: (parsing.integer, "N"),
    int | None: (parsing.integer, "N"),
    float: (parsing.number, "X"),
    float | None: (parsing.number, "X"),
}


def _taking(parameters: Iterable[inspect.Parameter], run: Command) -> Command:
    """Tell Typer that ``run`` takes these parameters."""
    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    run.__dict__["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return run


def option_groups(command: Command) -> Command:
    """Let a command take dataclasses: Typer sees their fields, and the command gets instances."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        kind: Any = parameter.annotation
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            groups[name] = kind
            flat += inspect.signature(kind).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, kind in groups.items():
            values[name] = kind(**{f.name: values.pop(f.name) for f in dataclasses.fields(kind)})
        command(**values)

    return _taking(flat, run)


def adapted(command: Command) -> Command:
    """Read a command's numbers with our parser, and have its errors name flags."""
    flags: dict[str, str] = {}
    parsers: dict[str, Callable[[str], float]] = {}
    parameters = dict(inspect.signature(command).parameters)
    for name, parameter in parameters.items():
        kind, info = parameter.annotation, typer.Option()
        if get_origin(kind) is Annotated:
            kind, info = get_args(kind)[0], copy.copy(get_args(kind)[1])
        # In an annotation, the first of an option's flags lands in its ``default``.
        spellings = [info.default, *(info.param_decls or ()), f"--{name.replace('_', '-')}"]
        flag = next(each for each in spellings if str(each).startswith("--"))
        if not isinstance(info, typer.models.ArgumentInfo):
            flags[name] = flag
        if kind in _NUMBERS:
            parse, metavar = _NUMBERS[kind]
            info.metavar = info.metavar or metavar
            parsers[name] = functools.partial(parse, flag)
            default = parameter.default
            parameters[name] = parameter.replace(
                annotation=Annotated[str | None, info],
                default=str(default) if isinstance(default, int | float) else default,
            )

    @functools.wraps(command)
    def run(**values: Any) -> None:
        wording = Wording(
            {flag: values[name] for name, flag in flags.items()},
            [value for name, value in values.items() if name not in flags],
        )
        for name, parse in parsers.items():
            if values[name] is not None:
                values[name] = parse(values[name])
        try:
            with speaking(wording):
                command(**values)
        except BrokenPipeError:  # Typer would call this a failure.
            raise typer.Exit(CLOSED_PIPE) from None

    return _taking(parameters.values(), run)


def _bare_switches(parameters: list[Any]) -> list[Any]:
    """Typer's help would show ``--json <bool>``, though such a switch refuses a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class Subcommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))


class Program(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _bare_switches(super().get_params(ctx))
