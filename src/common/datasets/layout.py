"""Which split and class each image of a folder belongs to, as its path tells."""

import re
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

from common.datasets.files import DataError

_WORD = re.compile(
    r"(?<![a-z])(?:(?P<train>train(?:ing)?)|(?P<test>test(?:ing)?)"
    r"|(?P<validation>val(?:id(?:ation)?)?|dev|eval))(?:(?![a-z])|(?=set|data|images))"
)
_FILLER = re.compile(r"[\W_\d]*(sets?|data|images?|imgs?|split)?[\W_\d]*")


class Place(NamedTuple):
    split: str | None  # None for an image that lies outside the splits
    label: str | None


def places(names: Sequence[PurePath], root: Path) -> dict[PurePath, Place]:
    """Splits may lie above the classes or within each. With none, all images are for training."""
    paths = _unwrapped([name.parts[:-1] for name in names])
    only_train = {name.parts[0] for name in names} == {"train"}  # so whatever is inside is a class
    for depth in () if only_train else (0, 1):
        splits = _splits({path[depth] for path in paths if len(path) > depth})
        # Deeper down, a lone "train" is more likely a class or a subclass than a split.
        if len({*splits.values()}) > depth:
            break
    else:
        return {n: Place("train", p[0] if p else None) for n, p in zip(names, paths, strict=True)}
    others = sorted({path[depth] for path in paths if len(path) > depth} - splits.keys())
    _require_clear(splits, others, root)

    # An archive of one split unpacks to train/train/cats.
    below = {top: {path[1:2] for path in paths if path[:1] == (top,)} for top in splits}
    doubled = {top for top in splits if below[top] == {(top,)}}

    def place(path: tuple[str, ...]) -> Place:
        if len(path) <= depth or path[depth] not in splits:
            return Place(None, None)
        inside = path[:depth] + path[depth + 1 + (path[0] in doubled) :]
        return Place(splits[path[depth]], inside[0] if inside else None)

    by_folder = {path: place(path) for path in set(paths)}
    return {name: by_folder[path] for name, path in zip(names, paths, strict=True)}


def _unwrapped(paths: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Without the folders that hold everything, as unzipping leaves them."""
    while all(paths) and len({path[0] for path in paths}) == 1:
        paths = [path[1:] for path in paths]
    return paths


def _splits(folders: Collection[str]) -> dict[str, str]:
    """The split of each folder that is one: `Train` or `test_set` alone, `seg_train` in a pair."""
    found = {}
    for name in folders:
        if word := _WORD.search(name.lower()):
            found[name] = str(word.lastgroup), _WORD.sub("", name.lower(), count=1)
    rests = [rest for _, rest in found.values()]
    return {
        name: split
        for name, (split, rest) in found.items()
        if _FILLER.fullmatch(rest) or rests.count(rest) > 1
    }


def _require_clear(splits: dict[str, str], others: list[str], root: Path) -> None:
    listed = ", ".join(sorted(splits))
    if "train" not in splits.values():
        raise DataError(
            f"{root} has {listed} but no folder for training. Put the training images in one named "
            "train, or rename the folder if it is a class."
        )
    if others and len({*splits.values()}) == 1:
        warnings.warn(
            f"{listed} in {root.name} is taken for the training split, so {', '.join(others)} "
            "are left out. If it is a class, rename it.",
            stacklevel=2,
        )
