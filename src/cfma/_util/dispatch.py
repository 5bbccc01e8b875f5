"""The choice of SIMD back end."""

import os

from cfma._core import backends as _core_backends
from cfma._util.errors import BadValueError

_AVAILABLE = tuple(_core_backends())


def backends() -> list[str]:
    """List the back ends that this CPU runs, best first.

    Examples:
        >>> import cfma
        >>> cfma.backends()[-1]
        'portable'
    """
    return list(_AVAILABLE)


def backend() -> str:
    """Name the back end in use: the best one, unless ``CFMA_BACKEND`` picks another.

    Examples:
        >>> import cfma
        >>> cfma.backend() in cfma.backends()
        True
    """
    name = os.environ.get("CFMA_BACKEND", "").strip()
    return _checked(name, "CFMA_BACKEND") if name else _AVAILABLE[0]


def resolve_backend(name: str | None) -> str:
    """Check a ``backend`` argument; ``None`` stands for the one in use."""
    return backend() if name is None else _checked(name, "backend")


def _checked(name: str, source: str) -> str:
    if not isinstance(name, str) or name.lower() not in _AVAILABLE:
        raise BadValueError(f"{source} is {name!r}; this CPU runs {', '.join(_AVAILABLE)}")
    return name.lower()
