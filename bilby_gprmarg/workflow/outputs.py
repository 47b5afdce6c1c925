"""What an analysis ends with, and the files that it leaves."""

import json
import math
import textwrap
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result

from .. import storage
from ..diagnostics.corner_plot import plot_before_and_after
from ..diagnostics.distances import mean_shifts
from ..diagnostics.report import ValidationReport
from ..likelihood.gpr import GPRMarginalizedLikelihood
from ..likelihood.placeholders import as_sampled
from ..model.error_model import ErrorModel
from ..reporting import table
from ..training.priors import is_free
from ..training.training_set import TrainingSet

# The options of bilby.run_sampler that apply to any result.
KEPT_OPTIONS = ("save", "conversion_function", "meta_data")


@dataclass(frozen=True, repr=False)
class Analysis:
    """What :func:`reanalyze` and :func:`run_analysis` end with. Print it.

    Attributes
    ----------
    result
        The posterior to quote, with its evidence.
    report
        Its validation.
    likelihood, error_model, training_set
        Those that gave it.
    accurate_calls
        For training and validation together.
    moves
        Each sampled parameter's new mean less its old one, in the new standard deviations.
    path
        The result's file, unless it was not to be saved.
    """

    result: Result
    report: ValidationReport
    likelihood: GPRMarginalizedLikelihood
    error_model: ErrorModel
    training_set: TrainingSet
    accurate_calls: int
    moves: pd.Series = field(default_factory=lambda: pd.Series(dtype=float), compare=False)
    path: Path | None = None

    def __repr__(self) -> str:
        result, names = self.result, self.error_model.meta_data
        shown = [name for name in self.moves.index if not name.startswith("recalib_")]
        moves = ", ".join(f"{name}\0{self.moves[name]:+.1f}" for name in shown)
        lines = [
            line.replace("\0", " ") for line in textwrap.wrap(moves, 72, break_long_words=False)
        ]
        rows = [("verdict", "trustworthy" if self.report.trustworthy else "NOT TRUSTWORTHY")]
        rows += [("" if i else "moved, in sigma", line) for i, line in enumerate(lines)]
        if math.isfinite(result.log_bayes_factor):
            evidence = f"{result.log_bayes_factor:.2f} ± {result.log_evidence_err:.2f}"
            rows.append(("ln Bayes factor", f"{evidence} against noise"))
        rows.append(("accurate calls", str(self.accurate_calls)))
        rows.append(("result", str(self.path or "not saved")))
        title = f"{names['approximate']} corrected toward {names['accurate']}"
        return f"{self.report}\n\n{table(title, rows)}"


@dataclass(frozen=True)
class Outputs:
    """The files in a ``folder`` whose names start with ``label``.

    The result is saved with this ``extension``, if any, after the user's ``conversion`` of it
    and with the user's ``meta_data``.
    """

    folder: Path
    label: str
    extension: str | None
    conversion: Any
    meta_data: dict[str, Any]

    @classmethod
    def claim(cls, folder: Path, label: str, options: dict[str, Any]) -> "Outputs":
        """The outputs for a sampler's ``options``, unless they would replace another run's.

        Parameters
        ----------
        folder, label
            The analysis's outdir and label.
        """
        if not label or Path(label).name != label:
            raise ValueError(f"The label {label!r} is no file name. Put folders in outdir.")
        save = options.get("save", True)
        extension = ("hdf5" if save is True else str(save)) if save else None
        outputs = cls(
            folder,
            label,
            extension,
            options.get("conversion_function"),
            options.get("meta_data") or {},
        )
        if (
            outputs.result
            and outputs.result.exists()
            and not (outputs.calls.is_dir() or outputs.runs.is_dir())
        ):
            raise ValueError(
                f"{outputs.result} is another run's result, and would be replaced. Choose another "
                "label or outdir."
            )
        return outputs

    def _named(self, ending: str) -> Path:
        return self.folder / f"{self.label}_{ending}"

    @property
    def result(self) -> Path | None:
        return self._named(f"result.{self.extension}") if self.extension else None

    @property
    def calls(self) -> Path:
        """The folder of accurate calls."""
        return self._named("calls")

    @property
    def runs(self) -> Path:
        """The folder of the pilot and all else that is only kept for resuming."""
        return self._named("runs")

    def keep(self, training_set: TrainingSet, model: ErrorModel) -> None:
        """Save the latest set and its model."""
        training_set.save(self._named("training_set.h5"))
        model.save(self._named("error_model.h5"))

    def before_run(self, likelihood: GPRMarginalizedLikelihood) -> None:
        """Have the ``likelihood`` keep its model beside its record, as it does for a sampler."""
        likelihood.outdir, likelihood.label = str(self.runs), self.label

    def converted(self, result: Result, likelihood: GPRMarginalizedLikelihood) -> Result:
        """The ``result``, with any further columns that the user's conversion function gives."""
        result.meta_data = {**self.meta_data, **result.meta_data}
        # bilby's own functions would draw and derive again what the result has already.
        is_bilbys = getattr(self.conversion, "__module__", "") == "bilby.gw.conversion"
        if self.conversion is not None and not (is_bilbys and "redshift" in result.posterior):
            posterior = result.posterior
            sampled = pd.DataFrame(as_sampled(likelihood, x) for x in posterior.to_dict("records"))
            kept = [*result.search_parameter_keys, *result.fixed_parameter_keys]
            sampled = sampled[[*kept, "log_likelihood", "log_prior"]]
            try:
                result.posterior = self.conversion(sampled, likelihood, result.priors.copy())
            except TypeError:  # bilby too tries both signatures.
                result.posterior = self.conversion(sampled)
        return result

    def write(self, analysis: Analysis, old: Result) -> Analysis:
        """Save the result, the report and the plot of the ``old`` posterior and the new."""
        result, report = analysis.result, analysis.report
        names = [n for n, prior in result.priors.items() if is_free(prior) and n != "time_jitter"]
        moves = mean_shifts(old.posterior, result.posterior, {n: result.priors[n] for n in names})
        if len(
            report.shifts
        ):  # It leaves out a flat time and phase, whose origins are conventions.
            moves = moves[[name for name in moves.index if name in report.shifts.index]]
        else:
            moves = moves.filter(regex="^(?!.*(phase|_time)$)")
        analysis = replace(
            analysis, moves=moves.sort_values(key=abs, ascending=False), path=self.result
        )
        summary = _summary(analysis)
        result.label, result.outdir = self.label, str(self.folder)
        result.meta_data = {**result.meta_data, "validation": _flat(summary)}
        if self.result:
            save_result(result, self.result)
        for ending, text in (("txt", str(analysis)), ("json", json.dumps(summary, indent=1))):
            with storage.replacing(self._named(f"report.{ending}")) as temporary:
                temporary.write_text(text + "\n", encoding="utf-8")
        if shown := [name for name in analysis.moves.index if not name.startswith("recalib_")][:4]:
            tables = old.posterior[shown], result.posterior[shown]
            plot_before_and_after(*tables, analysis.error_model, self._named("corner.png"))
        return analysis


def save_result(result: Result, path: Path) -> None:
    """Write a ``result`` to ``path`` in the format of its suffix, whole or not at all."""
    with storage.replacing(path) as temporary:
        written = temporary.with_suffix(path.suffix)
        result.save_to_file(str(written), overwrite=True, extension=path.suffix[1:])
        if not written.is_file():  # bilby logs its failure, and leaves a pickle instead.
            raise OSError(f"bilby could not write {path}; its log says why. Save another format.")
        written.replace(temporary)


def _flat(summary: dict[str, Any]) -> dict[str, Any]:
    return {key: summary[key] for key in ("trustworthy", "accurate_calls")}


def _summary(analysis: Analysis) -> dict[str, Any]:
    """The report in plain values. What is not known is null."""
    report, result = analysis.report, analysis.result
    entries = asdict(replace(report, samples=pd.DataFrame(), shifts=pd.DataFrame()))
    del entries["samples"]
    entries |= {
        "trustworthy": report.trustworthy,
        "shifts": report.shifts.to_dict("index"),
        "moves": analysis.moves.to_dict(),
        "validation_calls": report.accurate_calls,
        "accurate_calls": analysis.accurate_calls,
        "log_bayes_factor": result.log_bayes_factor,
        "log_evidence": result.log_evidence,
        "log_evidence_err": result.log_evidence_err,
        "error_model": analysis.error_model.meta_data,
        "result": analysis.path and analysis.path.name,
    }
    return json.loads(json.dumps(entries, default=np.generic.item), parse_constant=lambda _: None)
