"""Several accurate models from one fast run: their posteriors, Bayes factors and mixture."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.gw import WaveformGenerator
from bilby.gw.likelihood import GravitationalWaveTransient
from scipy.special import logsumexp, softmax

from .. import storage
from ..diagnostics.distances import mean_shifts
from ..reporting import stages, warn
from ..training.catalogues.catalogue import Catalogue
from ..waveforms.calls import check_generator
from .analysis import reanalyze
from .outputs import Analysis, Outputs, save_result

WEIGHTINGS = ("equal", "evidence")


@dataclass(frozen=True, repr=False)
class ModelComparison:
    """What :func:`compare_models` ends with. Print it.

    Attributes
    ----------
    analyses
        Each model's own, by name.
    evidences
        A row for each model: its ``log_bayes_factor`` against noise, the ``error`` of that, and
        its ``log_odds`` against the best model. These are the accurate models' own: the sampler's
        evidence times the mean of validation's weights.
    disagreements
        A row for each parameter, and a column for each pair of models: the first's mean less the
        second's, in the root mean square of their standard deviations.
    path
        The file of the mixture, unless it was not to be saved.
    """

    analyses: dict[str, Analysis]
    evidences: pd.DataFrame
    disagreements: pd.DataFrame
    path: Path | None = None

    @property
    def trustworthy(self) -> bool:
        """Whether every model's posterior is."""
        return all(analysis.report.trustworthy for analysis in self.analyses.values())

    def mixture(self, weights: str = "equal", seed: int = 1) -> Result:
        """Samples of all the models together. The column ``model_index`` says whose each is.

        Parameters
        ----------
        weights
            ``"equal"``, or ``"evidence"`` for shares in proportion to the models' evidences.
        seed
            Fixes which samples are taken. None is taken twice.
        """
        _check_weights(weights)
        results = [analysis.result for analysis in self.analyses.values()]
        factors = self.evidences["log_bayes_factor"].to_numpy()
        if weights == "evidence" and not np.isfinite(factors).all():
            raise ValueError(
                'A sampler gave no evidence. Use weights="equal", or a nested sampler.'
            )
        by_evidence = softmax(factors)
        shares = by_evidence if weights == "evidence" else np.full(len(results), 1 / len(results))
        total = min(
            len(x.posterior) / (share + 1e-300) for x, share in zip(results, shares, strict=True)
        )
        parts = [
            result.posterior.sample(round(total * share), random_state=seed).assign(model_index=i)
            for i, (result, share) in enumerate(zip(results, shares, strict=True))
        ]
        posterior = pd.concat(parts, join="inner").sample(frac=1, random_state=seed)
        first, mean = results[0], float(logsumexp(factors) - np.log(len(factors)))
        # No one generator gives a mixture's waveforms, so the record names none.
        record = {
            key: value
            for key, value in first.meta_data["likelihood"].items()
            if not key.startswith(("error_model", "waveform_generator"))
        }
        record["waveform_warning"] = (
            f"The samples are a mixture of {', '.join(self.analyses)}, made by bilby_gprmarg. "
            "Waveforms that a tool makes from the approximant alone are NOT CORRECTED."
        )
        return type(first)(
            label="mixture",
            sampler=first.sampler,
            search_parameter_keys=first.search_parameter_keys,
            fixed_parameter_keys=first.fixed_parameter_keys,
            constraint_parameter_keys=first.constraint_parameter_keys,
            priors=first.priors,
            injection_parameters=first.injection_parameters,
            meta_data={
                "likelihood": record,
                "mixture": {"models": list(self.analyses), "shares": shares.tolist()},
            },
            posterior=posterior.reset_index(drop=True),
            log_bayes_factor=mean,
            log_noise_evidence=first.log_noise_evidence,
            log_evidence=mean + first.log_noise_evidence,
            log_evidence_err=float(np.linalg.norm(by_evidence * self.evidences["error"])),
            use_ratio=first.use_ratio,
        )

    def __repr__(self) -> str:
        models = self.evidences.round(2).assign(
            efficiency=[round(each.report.efficiency, 3) for each in self.analyses.values()],
            accurate_calls=[each.accurate_calls for each in self.analyses.values()],
            trustworthy=[each.report.trustworthy for each in self.analyses.values()],
        )
        shown = self.disagreements.filter(regex="^(?!recalib_)", axis=0).round(2)
        return (
            f"{models.to_string()}\n\nDifference of the means, in sigma\n{shown.to_string()}\n\n"
            f"verdict  {'trustworthy' if self.trustworthy else 'NOT TRUSTWORTHY'}\n"
            f"mixture  {self.path or 'not saved'}"
        )


def compare_models(
    likelihood: GravitationalWaveTransient,
    accurate: Mapping[str, WaveformGenerator | Catalogue],
    result: Result,
    weights: str = "equal",
    *,
    outdir: storage.PathLike = "outdir",
    label: str = "gprmarg",
    **options: Any,
) -> ModelComparison:
    """:func:`reanalyze` one run with each of several accurate models, and compare them.

    Parameters
    ----------
    likelihood, result
        The stock likelihood, and its finished run.
    accurate
        Two or more generators, by the names that they are to have in tables and files.
    weights
        Of the mixture that is saved: ``"equal"`` or ``"evidence"``.
    outdir, label
        The mixture and the comparison go in this folder, and each model's files in a folder of
        its name within it.
    options
        The others of :func:`reanalyze`. The budget is for each model.

    Returns
    -------
    ModelComparison
        Print it.

    Raises
    ------
    ValueError
        As :func:`reanalyze` does, or if there are not two models with distinct names.
    """
    if not isinstance(accurate, Mapping) or len(accurate) < 2:
        raise ValueError("Give two or more accurate generators, as a dict from names to them.")
    _check_weights(weights)
    folders = {name: re.sub(r"[^\w+-]", "_", str(name)) or "_" for name in accurate}
    if len({folder.lower() for folder in folders.values()}) < len(folders):
        raise ValueError(f"The names {list(folders)} would share a folder. Make them differ more.")
    for name, generator in accurate.items():
        if not isinstance(generator, Catalogue):
            check_generator(generator, f"accurate ({name})")
    outputs = Outputs.claim(Path(outdir), f"{label}_mixture", options)
    outputs.runs.mkdir(parents=True, exist_ok=True)

    analyses: dict[str, Analysis] = {}
    for name, generator in accurate.items():
        stages.info(f"Model {len(analyses) + 1} of {len(accurate)}: {name}")
        folder = outputs.folder / folders[name]
        analyses[str(name)] = reanalyze(
            likelihood, generator, result, outdir=folder, label=label, **options
        )
    comparison = ModelComparison(
        analyses, _evidences(analyses), _disagreements(analyses), outputs.result
    )
    if doubted := [name for name, each in analyses.items() if not each.report.trustworthy]:
        warn(
            f"The posterior of {', '.join(doubted)} is not trustworthy, so neither is the mixture."
        )
    with storage.replacing(outputs.folder / f"{label}_comparison.txt") as temporary:
        temporary.write_text(f"{comparison}\n", encoding="utf-8")
    if outputs.result:
        mixture = comparison.mixture(weights, options.get("seed", 1))
        mixture.label, mixture.outdir = outputs.label, str(outputs.folder)
        save_result(mixture, outputs.result)
    return comparison


def _check_weights(weights: str) -> None:
    if weights not in WEIGHTINGS:
        raise ValueError(f"weights is {weights!r}. Choose one of {', '.join(WEIGHTINGS)}.")


def _evidences(analyses: Mapping[str, Analysis]) -> pd.DataFrame:
    rows = {}
    for name, analysis in analyses.items():
        checked, result = analysis.report.samples, analysis.result
        if "log_likelihood" not in checked:  # A catalogue gives no weights.
            checked = checked.assign(log_likelihood=0.0, accurate_log_likelihood=0.0)
        log_weights = (checked["accurate_log_likelihood"] - checked["log_likelihood"]).to_numpy()
        scatter = np.sum(softmax(log_weights) ** 2) - 1 / len(checked)
        rows[name] = {
            "log_bayes_factor": result.log_bayes_factor
            + logsumexp(log_weights, b=1 / len(checked)),
            "error": np.sqrt(result.log_evidence_err**2 + max(scatter, 0)),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.assign(log_odds=table["log_bayes_factor"] - table["log_bayes_factor"].max())


def _disagreements(analyses: Mapping[str, Analysis]) -> pd.DataFrame:
    columns = {}
    for (first, left), (second, right) in itertools.combinations(analyses.items(), 2):
        # These leave out a flat time and phase, whose origins are conventions.
        priors = {name: left.result.priors[name] for name in left.moves.index}
        shifts = mean_shifts(right.result.posterior, left.result.posterior, priors, pooled=True)
        columns[f"{first} - {second}"] = shifts
    table = pd.DataFrame(columns)
    return table.loc[table.abs().max(axis=1).sort_values(ascending=False).index]
