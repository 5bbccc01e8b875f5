"""Describes the public names, signatures, commands and flags of the cfma that is installed.

At each release, store the description, which `test_released_names.py` then holds later code to:

    python tests/public_surface.py > tests/data/surface-VERSION.json
"""

import dataclasses
import importlib
import inspect
import json

import typer.main

from cfma.cli import app

SUBPACKAGES = ["link", "lattices", "theory", "sim", "radio", "ofdm", "plot", "sionna"]
PACKAGES = ["cfma", *(f"cfma.{name}" for name in SUBPACKAGES)]
# Only `design`, `Link.load` and a link's own methods make these.
NO_PUBLIC_CONSTRUCTOR = {"Link", "Receiver", "Transmitter"}
PROTOCOLS = {"__call__", "__enter__", "__getitem__", "__iter__", "__len__"}


def parameters(function):
    """Each parameter as `name`, `name=default`, `*name` or `**name`, with `/` and `*` as marks."""
    signature = inspect.signature(function)
    described = []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(p[0] == "*" for p in described):
            described.append("*")
        described.append(str(parameter.replace(annotation=parameter.empty)))
    kinds = [parameter.kind for parameter in signature.parameters.values()]
    if positional_only := kinds.count(inspect.Parameter.POSITIONAL_ONLY):
        described.insert(positional_only, "/")
    return described


def members(cls):
    """The public members that our own classes give `cls`: a method's parameters, or else None."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("cfma")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    found = {}
    for name in sorted(name for name in names if name[0] != "_" or name in PROTOCOLS):
        member = getattr(cls, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        found[name] = parameters(member) if is_method else None
    return found


def public_objects():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            yield f"{package}.{name}", getattr(module, name)


def python_surface():
    """Each dotted name's parameters, or None if it is not called; and each class's bases."""
    names, bases = {}, {}
    for path, thing in public_objects():
        if not inspect.isclass(thing):
            names[path] = parameters(thing) if callable(thing) else None
            continue
        own_constructor = any(
            inspect.isfunction(getattr(thing, name)) for name in ("__init__", "__new__")
        )
        is_called = own_constructor and thing.__name__ not in NO_PUBLIC_CONSTRUCTOR
        names[path] = parameters(thing) if is_called else None
        names |= {f"{path}.{name}": member for name, member in members(thing).items()}
        bases[path] = [base.__name__ for base in thing.__mro__[1:-1] if base.__name__ != "ABC"]
    return names, bases


def described(parameter):
    """A flag or an argument. Where the command works the default out, it is the one in --help."""
    default = parameter.default
    if default is None and isinstance(parameter.show_default, str):
        default = parameter.show_default
    return {
        "default": None if default is None else str(default),
        "required": parameter.required,
        "many": parameter.multiple or parameter.nargs != 1,
    }


def command_surface():
    """Each command, each of its flags, and its arguments by their place."""
    program = typer.main.get_command(app)
    commands = {"cfma": program} | {f"cfma {name}": c for name, c in program.commands.items()}
    found = {}
    for name, command in commands.items():
        found[name] = None
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        found |= {f"{name} #{place}": described(p) for place, p in enumerate(arguments)}
        for option in command.params:
            if option not in arguments:
                found |= {f"{name} {flag}": described(option) for flag in option.opts}
    return found


def surface():
    names, bases = python_surface()
    return {"names": names, "bases": bases, "commands": command_surface()}


if __name__ == "__main__":
    # One entry a line, so that two releases can be compared with diff.
    parts = []
    for part, entries in surface().items():
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
        parts.append(f' "{part}": {{\n' + ",\n".join(lines) + "\n }")
    print("{\n" + ",\n".join(parts) + "\n}")
