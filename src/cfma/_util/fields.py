"""Checked access to the objects of a JSON document."""

import reprlib
from typing import Any

from cfma._util import checks
from cfma._util.errors import BadValueError


class Fields:
    """A JSON object. Each error names the field by its path in the document."""

    def __init__(self, value: object, path: str = "") -> None:
        if not isinstance(value, dict):
            raise BadValueError(
                f"{path or 'it'} is {reprlib.repr(value)}; it must be a JSON object"
            )
        self._values: dict[str, Any] = value
        self._path = path

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def name(self, key: str) -> str:
        return f"{self._path}.{key}" if self._path else key

    def get(self, key: str) -> Any:
        if key not in self._values:
            raise BadValueError(f"the field {self.name(key)} is missing")
        return self._values[key]

    def integer(self, key: str, low: int, high: int) -> int:
        return checks.integer(self.name(key), self.get(key), low, high)

    def real(self, key: str, low: float, high: float) -> float:
        return checks.real(self.name(key), self.get(key), low, high)

    def text(self, key: str, *allowed: str) -> str:
        value = self.get(key)
        if not isinstance(value, str) or (allowed and value not in allowed):
            rule = " or ".join(map(repr, allowed)) or "a string"
            raise BadValueError(f"{self.name(key)} is {reprlib.repr(value)}; it must be {rule}")
        return value

    def items(self, key: str, fewest: int, most: int) -> list[Any]:
        value = self.get(key)
        if not isinstance(value, list) or not fewest <= len(value) <= most:
            count = most if fewest == most else f"{fewest} to {most}"
            raise BadValueError(
                f"{self.name(key)} is {reprlib.repr(value)}; it must be a list of {count} entries"
            )
        return value

    def child(self, key: str) -> "Fields":
        return Fields(self.get(key), self.name(key))

    def objects(self, key: str, most: int) -> list["Fields"]:
        items = self.items(key, 1, most)
        return [Fields(item, f"{self.name(key)}[{i}]") for i, item in enumerate(items)]
