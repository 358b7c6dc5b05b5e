"""Names that the notebooks and profiles of earlier releases use, and where each is now.

Readers keep their own copies of the notebooks. The old names go on importing, and a copy that
fails all the same is told how to get a new one.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The old name is under `common`, and the new one under `common.experiments`.
MOVED = {
    # Release 8b2078b
    "experiments.gan": "gans.training",
    "experiments.gan_losses": "gans.losses",
    "experiments.gan_scoring": "gans.scoring",
    "experiments.gan_timing": "gans.timing",
    "experiments.gaussian_mean": "bilinear.gaussian_mean",
    "experiments.large_game": "head_to_head.large_game",
    "experiments.printed_anderson": "bilinear.authors",
    "experiments.theory_anderson": "theory.anderson",
    "experiments.theory_linear": "theory.linear",
    # Release 83065fa
    "audit.cgd.costs": "cgd.claims.costs",
    "audit.cgd.covariance": "cgd.claims.covariance",
    "audit.cgd.gan": "cgd.claims.gan",
    "audit.cgd.polynomials": "cgd.claims.polynomials",
    "audit.cgd.theorems": "cgd.claims.theorems",
    "audit.claims": "judging.claims",
    "audit.evidence": "judging.evidence",
    "audit.exact": "judging.exact",
    "audit.gdaam.bounds": "theory.claims.gdaam_bounds",
    "audit.gdaam.convergence": "theory.claims.gdaam_convergence",
    "audit.gdaam.density": "density.claims.gdaam_density",
    "audit.gdaam.formulas": "theory.claims.gdaam_formulas",
    "audit.gdaam.images": "gans.claims",
    "audit.gdaam.races": "bilinear.claims.gdaam_races",
    "audit.gdaam.robust": "robust.claims",
    "audit.gdaam.table_size": "bilinear.claims.gdaam_table_size",
    "audit.gdaam.two_variable": "two_variable.claims",
    "audit.zhangyu.formulas": "theory.claims.zhangyu_formulas",
    "audit.zhangyu.ring": "density.claims.zhangyu_ring",
    "audit.zhangyu.stability": "theory.claims.zhangyu_stability",
    "audit.zhangyu.tuning": "theory.claims.zhangyu_tuning",
    "audit.zhangyu.wgan": "bilinear.claims.zhangyu_wgan",
    "plots.bilinear": "bilinear.plots",
    "plots.cgd_races": "cgd.plots.races",
    "plots.cgd_theory": "cgd.plots.theorems",
    "plots.density": "density.plots",
    "plots.gans": "gans.plots",
    "plots.head_to_head": "head_to_head.plots",
    "plots.robust": "robust.plots",
    "plots.theory": "theory.plots",
    "plots.tour": "tour.plots",
    "plots.two_variable": "two_variable.plots",
}
# A profile's `needs`. None stands for a notebook that no longer has a forecast.
MOVED_NEEDS = {
    "common.planning.images:gans": "common.experiments.gans.needs:needs",
    "common.planning.images:robust": "common.experiments.robust.needs:needs",
    "common.planning.points:cgd": "common.experiments.cgd.needs:needs",
    "common.planning.points:density": "common.experiments.density.needs:needs",
    "common.planning.small:bilinear": "common.experiments.bilinear.needs:needs",
    "common.planning.small:head_to_head": "common.experiments.head_to_head.needs:needs",
    "common.planning.small:theory": None,
    "common.planning.small:tour": None,
    "common.planning.small:two_variable": None,
}
# The keywords of `Claims.record`.
RENAMED_EVIDENCE = {"lacking": "shortfall", "bolder": "tenfold_scores"}
# What gives away 8b2078b's notebooks 03 and 07, which import nothing that has moved.
_OLD_LINES = {
    "from common import classify, games, solve, style",
    "from common.experiments.cgd.summaries import gan_summary, level, log_residual, roughness, settles",  # noqa: E501
}

OLD_COPY = (
    "If this is a copy from an earlier release, the code under it has changed since. "
    "`saddlebook copy NEW_FOLDER` gives you today's notebooks and profiles, and leaves yours alone."
)


class _Forwarder:
    """Imports an old name as the very module that replaced it, so the cache's keys see its code."""

    old_copy = False

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        top, _, old = name.partition(".")
        if top != "common" or not any(f"{key}.".startswith(f"{old}.") for key in MOVED):
            return None
        return ModuleSpec(name, self, is_package=old not in MOVED)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        self.old_copy = True
        if new := MOVED.get(module.__name__.removeprefix("common.")):
            sys.modules[module.__name__] = importlib.import_module(f"common.experiments.{new}")

    def explain(self, result: Any) -> None:
        """After a cell that failed in an old copy, or on a name that an experiment lacks."""
        if result is None:  # the cell was cancelled
            return
        self.old_copy |= not _OLD_LINES.isdisjoint(result.info.raw_cell.splitlines())
        error = result.error_in_exec
        owner = error.name if isinstance(error, ImportError) else None
        if isinstance(error, AttributeError) and isinstance(error.obj, ModuleType):
            owner = error.obj.__name__
        in_experiments = (owner or "").startswith("common.experiments")
        if isinstance(error, Exception) and (self.old_copy or in_experiments):
            print(OLD_COPY, file=sys.stderr)


def forward_old_names() -> None:
    forwarder = _Forwarder()
    sys.meta_path.append(forwarder)  # last, so that it is asked only for what does not exist
    if "IPython" in sys.modules and (shell := sys.modules["IPython"].get_ipython()):
        shell.events.register("post_run_cell", forwarder.explain)
