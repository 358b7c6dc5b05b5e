"""The figures, tables, networks and claims of a notebook, until they are published together."""

import base64
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from common.repro.claims import ClaimRow, Verdict
from common.repro.errors import unknown
from common.repro.kernel import Cells
from common.repro.publishing import figures
from common.repro.publishing.report import write_index
from common.repro.publishing.report.errata import explanation
from common.repro.publishing.report.verdicts import ClaimList, Finding, compared
from common.repro.publishing.results import Results
from common.repro.publishing.tables import Table, caption_html
from common.repro.store.naming import LeftOut
from common.repro.store.sweeps import NOT_CURRENT


class Draft:
    """Shows each at once, and keeps it. So a notebook that fails leaves earlier results whole."""

    def __init__(self, name: str, profile: str, results: Results, cells: Cells) -> None:
        results.claims()  # a folder that cannot be read is refused before any work is done
        self._name, self.profile, self._results, self._cells = name, profile, results, cells
        self._files: dict[str, bytes] = {}
        self._captions: dict[str, dict[str, object]] = {"figures": {}, "tables": {}}
        self._claims: dict[str, ClaimRow] = {}
        self._data: dict[str, str] = {}
        self._found: dict[str, Any] = {}
        figures.use_style()

    @property
    def _origin(self) -> str:
        """What is to be said of the records from which the running cell may draw."""
        return ""

    def _scale(self, reduced: str | None) -> str:
        notes = [f"Reduced run: {reduced}" if reduced else "", self._origin]
        return ". ".join(filter(None, notes))

    def figure(
        self, figure: Figure, name: str, *, caption: str, reduced: str | None = None
    ) -> None:
        """Show a figure and keep it as PNG and PDF. `reduced` says how the run was cut down."""
        _check_file_name(name)
        if not isinstance(figure, Figure):
            raise TypeError(f"figure must be a matplotlib Figure, not a {type(figure).__name__}")
        earlier = self._results.folder / "figures" / f"{name}.png"
        contents = figures.render(figure, self._scale(reduced), earlier)
        plt.close(figure)  # or the notebook would show it a second time
        self._files |= {f"figures/{name}.{suffix}": data for suffix, data in contents.items()}
        self._cells.check_settings()
        self._captions["figures"][name] = {"caption": caption, "reduced": reduced or None}
        image = base64.b64encode(contents["png"]).decode()
        picture = {"image/png": image, "text/plain": f"<figure {name}>"}
        display(picture, raw=True, metadata={"exhibit": f"figures-{name}"})
        display({"text/html": caption_html(caption), "text/plain": caption}, raw=True)

    def table(
        self, frame: pd.DataFrame, name: str, *, caption: str, reduced: str | None = None
    ) -> None:
        """Show a table and keep it as CSV, Markdown and LaTeX. `reduced` is as for `figure`."""
        _check_file_name(name)
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(f"frame must be a pandas DataFrame, not a {type(frame).__name__}")
        table = Table.from_frame(frame, f"{caption} {self._scale(reduced)}".strip())
        # CSV has no place for a caption, so there the reduction is a column.
        rows = [[*row, reduced] for row in table.rows]
        labelled = Table([*table.header, "reduced run"], rows) if reduced else table
        contents = {"csv": labelled.csv(), "md": table.markdown()}
        contents["tex"] = table.latex("tab:" + name.encode("ascii", "ignore").decode())
        self._files |= {f"tables/{name}.{kind}": text.encode() for kind, text in contents.items()}
        self._cells.check_settings()
        self._captions["tables"][name] = {"caption": caption, "reduced": reduced or None}
        display(table, metadata={"exhibit": f"tables-{name}"})

    def keep_models(self, models: Mapping[Any, Mapping[str, Any]]) -> None:
        """Keep packed networks under ``models/``, in files named after their keys.

        The key ("wgan", "Adam", 0) in notebook 05 gives ``05_wgan_adam_0.pt``.
        """
        import torch

        files = {}
        models = {key: model for key, model in models.items() if not isinstance(model, LeftOut)}
        for key, model in models.items():
            parts = (self._name.partition("_")[0], *(key if isinstance(key, tuple) else [key]))
            name = "_".join(re.sub(r"[^\w.]+", "-", str(part)).strip("-") for part in parts)
            torch.save(dict(model), file := io.BytesIO())
            files[f"models/{name.lower()}.pt"] = file.getvalue()
        if len(files) < len(models):
            raise ValueError(f"two of these models would get one file name: {list(models)}")
        self._files |= files

    def claim(
        self,
        id: str,
        *,
        source: str,
        statement: str,
        printed: object = "",
        measured: object,
        verdict: Verdict,
        scale: str = "",
        rule: str = "",
    ) -> None:
        """Record the verdict on a statement, and in words the `rule` that gave it.

        `id` starts with its paper, as in gdaam-thm4.1.
        """
        paper, _, rest = id.partition("-")
        if not (paper.isalnum() and rest):
            raise ValueError(f"a claim's id must look like 'paper-thm1', not {id!r}")
        if verdict not in list(Verdict):
            raise unknown("verdict", verdict, Verdict)
        printed, measured = ("" if value is None else str(value) for value in (printed, measured))
        verdict = Verdict(verdict)
        if NOT_CURRENT in self._origin:
            scale = f"{scale}. {self._origin}".removeprefix(". ")
        told = source, statement, printed, measured, verdict, scale, self._name, rule
        self._claims[id] = ClaimRow(id, paper, *told, explanation(id, verdict))

    def found(self, text: str, *, claims: Sequence[str] = ()) -> None:
        """Show the notebook's answer, and keep it for the report.

        Args:
            text: A few plain sentences, whose numbers come from the run.
            claims: The ids of the recorded claims that matter most. `finish` folds the rest away.
        """
        for id in set(claims) - self._claims.keys():
            self._cells.check_all_ran(f"There is no verdict on {id} yet.")
            raise unknown("claim", id, self._claims)
        self._found = {"text": " ".join(text.split()), "claims": list(claims)}
        rows = compared(self._results, (vars(self._claims[id]) for id in claims), self.profile)
        display(Finding(self._found["text"], rows))

    def record_data(self, name: str, checksum: str) -> None:
        """Note in the manifest which data the run has read."""
        self._data[name] = str(checksum)

    def _check_complete(self) -> None:
        if self._results.would_lose(self._name, self._files, self._claims):
            self._cells.check_all_ran("Nothing is saved, since it would delete earlier results.")

    def _publish(self, entry: Mapping[str, Any]) -> None:
        """With `entry` in the manifest. The claims that `found` has not shown are shown now."""
        found = {"found": self._found} if self._found else {}
        entry = {**entry, "data": self._data, **self._captions, **found}
        self._results.publish(self._name, self._files, self._claims.values(), entry)
        write_index(self._results)
        shown = self._found.get("claims", ())
        if others := [vars(row) for id, row in self._claims.items() if id not in shown]:
            display(ClaimList(self.profile, compared(self._results, others, self.profile)))


def _check_file_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise ValueError(f"name must be made of letters, digits and _ . -, not {name!r}")
