"""Which notebooks a command asks for, with which parameters. All of it is checked here."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.repro.errors import SettingError, unknown
from common.repro.settings.profiles import read_parameters
from common.repro.settings.project import notebook_files, notebooks_dir


@dataclass(frozen=True)
class Job:
    path: Path
    source: bytes  # as it was when checked
    overrides: dict[str, Any]


def plan(only: Sequence[str], settings: Sequence[str]) -> list[Job]:
    """The jobs for the values of ``--only`` and ``--set``."""
    found = notebook_files()
    if not found:
        raise SettingError(f"there are no notebooks in {notebooks_dir()}")
    asked = {_notebook(word, list(found)) for words in only for word in words.split(",")}
    declared = {name: read_parameters(name) for name in found if name in asked or not asked}

    overrides: dict[str, dict[str, Any]] = {name: {} for name in declared}
    # A setting for one notebook beats a setting for all, whatever their order.
    for setting in sorted(settings, key=lambda setting: "." in setting.partition("=")[0]):
        target, equals, text = setting.partition("=")
        if not equals:
            raise SettingError(f"--set takes NAME=VALUE, not {setting!r}")
        prefix, _, name = target.strip().rpartition(".")
        scope = [_notebook(prefix, list(found))] if prefix else list(declared)
        if scope[0] not in declared:
            raise SettingError(f"--set {target} is for {scope[0]}, which --only leaves out")
        owners = [notebook for notebook in scope if name in declared[notebook]]
        if not owners:
            raise unknown("parameter", name, (key for each in scope for key in declared[each]))
        for notebook in owners:
            try:
                overrides[notebook][name] = declared[notebook][name].parse(text)
            except SettingError as error:
                raise SettingError(f"{notebook}: {error}") from None
    return [Job(found[name], _source(found[name]), overrides[name]) for name in declared]


def _notebook(word: str, names: list[str]) -> str:
    """The notebook that 2, 02, bilinear, 02_bilinear or its file name stands for."""
    word = Path(word.strip()).name.removesuffix(".ipynb")
    for name in names:
        number, _, title = name.partition("_")
        if word and (word in (name, title) or word.zfill(len(number)) == number):
            return name
    raise unknown("notebook", word, names)


def _source(path: Path) -> bytes:
    source = path.read_bytes()
    try:
        cells = json.loads(source)["cells"]
        tags = [tag for cell in cells for tag in cell["metadata"].get("tags", [])]
        code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    except (ValueError, KeyError, TypeError) as error:
        raise SettingError(f"{path} is not a notebook: {error}") from None
    if "parameters" not in tags:
        raise SettingError(f"{path} has no cell with the tag 'parameters'")
    names = re.findall(r"""\bNotebook\(\s*(?:name\s*=\s*)?["'](.+?)["']""", code)
    if names and path.stem not in names:
        raise SettingError(
            f"{path} would replace the results of {names[0]}: "
            f'change its Notebook("{names[0]}", ...) to Notebook("{path.stem}", ...)'
        )
    return source
