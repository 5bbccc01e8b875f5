"""Puts the library's messages in the words of the command line: flags in place of arguments.

A flag that is named like the argument that it feeds needs nothing here. One that is not goes into
`_OTHER_FLAGS`; or into `flags_for` around the call, if the name means two things in one command.
"""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path

from cfma._util import BadInputError
from cfma.cli.printing import JobFailedError

# Arguments, and the flags of other names that can feed them.
_OTHER_FLAGS = {
    "client": ["--scheduler"],
    "gains": ["--believed-gains"],
    "h": ["--gains", "--sampled-gains"],
    "labels": ["--label"],
    "max_seconds": ["--max-time"],
    "proportion": ["--rates"],
    "radio": ["--adc-bits", "--front-end"],
}

# Patterns of what holds only in Python, and what a command says instead.
_ADVICE = {
    "this works on one: use one of link\\.receivers": (
        "this command works on one: design a link with one row of --gains"
    ),
    "^power is [^;]*;": "--gains and --snr-db are out of range:",  # That power is linear.
    "^believed_gains is [^;]*; in fading the gains change.*": (
        "--believed-gains is for fixed gains. In fading, `cfma simulate` takes "
        "--estimation-error-db or --pilots"
    ),
    "^radio is .*for real-valued links only. On a wideband link.*": (
        "radio is for real-valued links only. For a wideband link with a grid, the Python function "
        "cfma.sim.simulate_slots has an ADC"
    ),
    "^radio is .*for real-valued links only. On a complex link.*": (
        "radio is for real-valued links only. For a flat complex link, put a recording through "
        "`cfma channel`, which has an ADC and a radio's faults, and `cfma receive`"
    ),
    "only the models 'A' to 'E' take": "only --fading tdl-a to tdl-e take",
    "the model '([A-E])' needs one": "the model TDL-\\1 needs one",
    "with an n above": "with --n above",
    "needs a datatype": "needs a datatype (--datatype)",
    "must have an sps of": "must have --sps",
}

_NOT_WORDS = {"fer"}  # Names without an underscore that no sentence has for another reason.
_SUBJECT = re.compile(
    r"(?:^|(?<=^the receiver's )|(?<=[;.] )|(?<= and ))([a-z]\w*)(?= (?:is|has|holds|gives) )"
)
_NAME = re.compile(r"(?<![\w./\\'-])([a-z]\w*)(?:=(?:'(\w+)'|(?=[\d-]))|(?![\w/\\(=-]|\.\w))")
_LISTED = re.compile(r"(--[\w-]+(?:,| or| and) )([a-z]+)(?=[,;.]| or --| and --|$)")
_LIST_VALUE = re.compile(r"(--[\w-]+) is \[[^;]*\];")
_LONGEST_VALUE = 60


class Wording:
    """The flags of one command, with what was typed for them: None for nothing."""

    def __init__(self, typed: Mapping[str, object], positional: Iterable[object] = ()) -> None:
        self._typed = typed
        self._texts = [str(each) for value in positional for each in _items(value)]
        self._texts += [str(value) for value in typed.values() if isinstance(value, Path)]

    def of(self, message: str, chosen: Mapping[str, str] | None = None) -> str:
        """The message with flags. ``chosen`` gives the flags of some arguments outright."""

        def flag(name: str) -> str | None:
            return (chosen or {}).get(name) or self._flag(name)

        def subject(found: re.Match[str]) -> str:
            # Further on, a plain word is an argument only where a value follows: "samples is 9".
            plain = found.start() and not re.match(r" is [-\d\['(]", found.string[found.end() :])
            return found[0] if plain else flag(found[1]) or found[0]

        def anywhere(found: re.Match[str]) -> str:
            name, is_keyword = found[1], found[0] != found[1]
            if name in self._texts or not (own := flag(name)):
                return found[0]
            if is_keyword:
                return f"{own} {found[2] or ''}"
            return own if "_" in name or name in _NOT_WORDS else name

        for python, command in _ADVICE.items():
            message = re.sub(python, command, message)
        if self._is_about_a_file(message):
            return message
        message = _NAME.sub(anywhere, _SUBJECT.sub(subject, message))
        message = _LISTED.sub(lambda found: found[1] + (flag(found[2]) or found[2]), message)
        return _LIST_VALUE.sub(self._as_typed, message.replace("the receiver's --", "--"))

    def _flag(self, name: str) -> str | None:
        flags = [f"--{name.replace('_', '-')}", *_OTHER_FLAGS.get(name, ())]
        known = [flag for flag in flags if flag in self._typed]
        given = [flag for flag in known if self._typed[flag] not in (None, False)]
        return next(iter(given + known), None)

    def _is_about_a_file(self, message: str) -> bool:
        """What such a message names are the file's own fields."""
        return any(re.match(rf"{re.escape(text)}[ ,:.]", message) for text in self._texts)

    def _as_typed(self, found: re.Match[str]) -> str:
        text = self._typed.get(found[1])
        fits = isinstance(text, str) and len(text) <= _LONGEST_VALUE
        return f"{found[1]} is {text!r};" if fits else found[0]


def _items(value: object) -> list[object]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


_current: ContextVar[Wording | None] = ContextVar("wording", default=None)


def reworded(message: str, chosen: Mapping[str, str] | None = None) -> str:
    """A message in the words of the command that is running."""
    wording = _current.get()
    return message if wording is None else wording.of(message, chosen)


@contextlib.contextmanager
def flags_for(**chosen: str) -> Iterator[None]:
    """Reword the errors of a block, in which these flags feed these arguments."""
    try:
        yield
    except (BadInputError, JobFailedError) as error:
        error.args = (reworded(str(error), chosen),)
        raise


@contextlib.contextmanager
def speaking(wording: Wording) -> Iterator[None]:
    """Run a command, and reword its errors."""
    token = _current.set(wording)
    try:
        with flags_for():
            yield
    finally:
        _current.reset(token)
