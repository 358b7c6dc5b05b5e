"""The one object through which a notebook gets its settings and hands in its results."""

import base64
import io
import re
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from common.repro.claims import ClaimRow, Verdict
from common.repro.errors import unknown
from common.repro.kernel import Cells
from common.repro.publishing import figures
from common.repro.publishing.parameters import Parameters, without_folders
from common.repro.publishing.provenance import now, provenance
from common.repro.publishing.report import write_index
from common.repro.publishing.report.verdicts import ClaimList, Finding, compared
from common.repro.publishing.results import Results
from common.repro.publishing.tables import Table, caption_html
from common.repro.records.folder import Records, command_to_record
from common.repro.records.naming import LeftOut
from common.repro.records.recorder import Recorder, machine_of, origin
from common.repro.running.workers import Workers, use_gpu
from common.repro.settings import devices, profiles
from common.repro.settings.options import Options, RecordMode
from common.repro.store.cache import Cache, Computer, Key
from common.repro.store.ledger import Ledger


class Notebook:
    """A run of the notebook `name`, whose parameters are in ``notebooks/profiles/<name>.toml``.

    Args:
        name: The notebook's file name without its suffix.
        profile: smoke, laptop, overnight, gpu or paper. None takes ``$SADDLEBOOK_PROFILE``,
            then the largest whose records are complete, then laptop.
        overrides: Parameters to change, by name.
        options: Any of results_dir, data_dir, device, jobs, scheduler and force, as the flags.
            With ``records="ignore"``, no run is answered by a record.

    Figures, tables and claims are shown at once, but reach the results folder only in `finish`,
    so a notebook that fails leaves the earlier results whole.
    """

    def __init__(
        self,
        name: str,
        profile: str | None = None,
        overrides: Mapping[str, object] | None = None,
        **options: Any,
    ) -> None:
        self._started = time.perf_counter()
        self._name = name
        self._cells = Cells(name, profile=profile, overrides=overrides)
        chosen = Options.checked(**options)
        declared, self._records = profiles.read_parameters(name), Records(chosen.results_dir)
        uses_records = chosen.records is RecordMode.USE and not chosen.force
        largest = self._records.largest_profile(name) if uses_records else None
        self.profile = profiles.choose_profile(profile, largest)
        self._values = profiles.resolve(declared, self.profile, overrides or {})
        self._overridden = sorted(overrides or {})
        self._paper_values = profiles.resolve(declared, "paper", {})
        self.parameters = Parameters(self._values, declared)

        self.data_dir, self._force, self._mode = chosen.data_dir, chosen.force, chosen.records
        self._results = Results.of(chosen, self.profile)
        self._results.claims()  # a folder that cannot be read is refused before any work is done
        self._workers: Computer
        if chosen.scheduler:
            from common.repro.running.cluster import Cluster  # Dask is optional

            self._workers = cluster = Cluster(chosen.scheduler, chosen.data_dir, chosen.device)
            self.device, self._jobs = cluster.device, cluster.size
            self._provenance = {**provenance("cpu", name), "workers": cluster.hardware}
        else:
            self.device, gpus = devices.resolve(chosen.device)
            self._jobs = chosen.at_once()
            self._workers = Workers(self._jobs, gpus, chosen.at_once(len(gpus) or 1))
            self._provenance = provenance(f"cuda:{gpus[0]}" if gpus else self.device, name)
            if gpus:
                use_gpu(gpus[0])
            if chosen.device == "auto" and (trouble := devices.gpu_trouble()):
                warnings.warn(f"Running on the CPU. {trouble}", stacklevel=2)
        folder, settings = chosen.results_dir / "cache", self._values | {"device": self.device}
        ledger = Ledger(folder, f"{name}-{self.profile}", settings)
        self._cache = Cache(folder, self._workers, force=chosen.force, ledger=ledger)
        listed = self._records.listed(name, self.profile)
        self._recorder = Recorder(
            self._cache,
            self._records,
            self._mode,
            made=self._provenance,
            command=command_to_record(name, self.profile),
            jobs=self._jobs if listed and uses_records else None,
        )
        if listed and (uses_records or not self._mode.computes):
            print(
                f"The runs of the {self.profile} profile come from records of earlier runs. "
                "In JupyterLab, any run that you change is computed."
            )

        self._files: dict[str, bytes] = {}
        self._captions: dict[str, dict[str, object]] = {"figures": {}, "tables": {}}
        self._claims: dict[str, ClaimRow] = {}
        self._data: dict[str, str] = {}
        self._found: dict[str, Any] = {}
        figures.use_style()

    @property
    def machine(self) -> str:
        """The processor, or the GPU, that timed runs are measured on."""
        if recorded := {machine_of(each) for each in self._recorder.used.values() if each["timed"]}:
            return " and ".join(sorted(recorded))
        if "workers" in self._provenance:
            return "a worker of the cluster"
        return machine_of(self._provenance)

    @property
    def _origin(self) -> str:
        """What a figure or a table says of the records that have been used so far."""
        if not (used := self._recorder.used.values()):
            return ""
        runs = self._cache.usage()
        partly = "Partly from" if runs["computed"] + runs["cached"] else "From"
        return f"{partly} records made {origin(used)}."

    def _scale(self, reduced: str | None) -> str:
        notes = [f"Reduced run: {reduced}" if reduced else "", self._origin]
        return ". ".join(filter(None, notes))

    def run(self, function: Callable[..., Any], /, **arguments: Any) -> Any:
        """``function(**arguments)``, from the cache unless the arguments or the code changed."""
        return self.sweep(function, {None: arguments})[None]

    def sweep(
        self,
        function: Callable[..., Any],
        calls: Mapping[Key, Mapping[str, Any]],
        *,
        timed: bool = False,
    ) -> dict[Key, Any]:
        """`run` for each dict of arguments in `calls`, on all cores; results under the same keys.

        With `timed`, the runs take turns, so that they can measure wall-clock time.
        """
        self._cells.check_settings()
        return self._recorder.sweep(function, calls, timed=timed)

    def changed_parameters(self) -> dict[str, tuple[Any, Any]]:
        """Each override that is not the paper's value, with that value."""
        pairs = {name: (self._values[name], self._paper_values[name]) for name in self._overridden}
        return {name: (ours, papers) for name, (ours, papers) in pairs.items() if ours != papers}

    def figure(
        self, figure: Figure, name: str, *, caption: str, reduced: str | None = None
    ) -> None:
        """Show a figure and keep it as PNG and PDF. `reduced` says how the run was cut down."""
        _check_file_name(name)
        if not isinstance(figure, Figure):
            raise TypeError(f"figure must be a matplotlib Figure, not a {type(figure).__name__}")
        earlier = None if self._force else self._results.folder / "figures" / f"{name}.png"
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
        self._claims[id] = ClaimRow(
            id, paper, source, statement, printed, measured, verdict, scale, self._name, rule
        )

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

    def finish(self) -> None:
        """Show the claims that `found` has not, and publish all the results."""
        self._workers.close()
        if self._results.would_lose(self._name, self._files, self._claims):
            self._cells.check_all_ran("Nothing is saved, since it would delete earlier results.")
        verified = self._recorder.conclude(None if self._overridden else (self._name, self.profile))
        entry = {
            "profile": self.profile,
            **self._provenance,
            "finished": now(),
            "seconds": round(time.perf_counter() - self._started, 2),
            "jobs": self._jobs,
            "runs": self._recorder.usage(),
            "origin": self._origin,
            **({"verified": verified} if self._mode.verifies else {}),
            "parameters": without_folders(self._values),
            "paper_parameters": without_folders(self._paper_values),
            "overridden": self._overridden,
            "seeds": sorted(self._cache.seeds),
            "data": self._data,
            **self._captions,
            **({"found": self._found} if self._found else {}),
        }
        self._results.publish(self._name, self._files, self._claims.values(), entry)
        write_index(self._results)
        shown = self._found.get("claims", ())
        if others := [vars(row) for id, row in self._claims.items() if id not in shown]:
            display(ClaimList(self.profile, compared(self._results, others, self.profile)))
        if self._mode is RecordMode.USE:  # the command says so itself
            print(f"Your figures, tables and verdicts are in {self._results.index}")


def _check_file_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise ValueError(f"name must be made of letters, digits and _ . -, not {name!r}")
