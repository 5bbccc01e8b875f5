"""What stands between Typer and a command: groups of options, numbers, and a closed pipe."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, get_args, get_origin

import typer

from cfma.cli import parsing
from cfma.cli.printing import CLOSED_PIPE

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
    """Read a command's ``int`` and ``float`` options with our parser, and not with Typer's."""
    parsers: dict[str, Callable[[str], float]] = {}
    parameters = dict(inspect.signature(command).parameters)
    for name, parameter in parameters.items():
        kind, info = parameter.annotation, typer.Option()
        if get_origin(kind) is Annotated:
            kind, info = get_args(kind)[0], copy.copy(get_args(kind)[1])
        if kind in _NUMBERS:
            parse, metavar = _NUMBERS[kind]
            info.metavar = info.metavar or metavar
            # In an annotation, the first of an option's flags lands in its ``default``.
            flags = [info.default, *(info.param_decls or ()), f"--{name.replace('_', '-')}"]
            flag = next(flag for flag in flags if str(flag).startswith("--"))
            parsers[name] = functools.partial(parse, flag)
            default = parameter.default
            parameters[name] = parameter.replace(
                annotation=Annotated[str | None, info],
                default=str(default) if isinstance(default, int | float) else default,
            )

    @functools.wraps(command)
    def run(**values: Any) -> None:
        for name, parse in parsers.items():
            if values[name] is not None:
                values[name] = parse(values[name])
        try:
            command(**values)
        except BrokenPipeError:  # Typer would call this a failure.
            raise typer.Exit(CLOSED_PIPE) from None

    return _taking(parameters.values(), run)
