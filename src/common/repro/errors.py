"""Errors that the user can mend."""

import difflib
from collections.abc import Iterable


class SettingError(ValueError):
    """A profile, parameter or option that cannot be used."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback."""
        return [str(self)]


class ClusterError(RuntimeError):
    """A Dask cluster cannot do what was asked of it."""

    @classmethod
    def about(cls, worker: str, reason: str) -> "ClusterError":
        return cls(
            f"worker {worker} {reason}. Install the same code and versions on every machine, and "
            "restart the workers."
        )


def unknown(kind: str, name: object, valid: Iterable[str]) -> SettingError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = sorted(set(map(str, valid)))
    if not names:
        return SettingError(f"unknown {kind} {name!r}: there are none")
    (nearest,) = difflib.get_close_matches(str(name), names, n=1, cutoff=0)
    return SettingError(
        f"unknown {kind} {name!r}; the nearest is {nearest!r} (valid: {', '.join(names)})"
    )
