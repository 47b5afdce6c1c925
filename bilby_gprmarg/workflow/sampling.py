"""Run bilby's sampler for one stage of an analysis, or find that run finished."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bilby
from bilby.core.prior import PriorDict
from bilby.core.result import Result
from bilby.gw.likelihood import GravitationalWaveTransient

from ..likelihood.placeholders import sampling_priors
from ..reporting import logger
from ..training.journal import entry_name
from ..waveforms.identity import plain
from ..waveforms.model import WaveformModel


@dataclass(frozen=True)
class Sampling:
    """The sampler's settings for a whole analysis.

    Parameters
    ----------
    priors, options
        For ``bilby.run_sampler``.
    folder, label
        Where results go, and the start of their names.
    """

    priors: PriorDict
    folder: Path
    label: str
    options: dict[str, Any]

    def __call__(self, likelihood: GravitationalWaveTransient, stage: str) -> Result:
        """The posterior of this ``likelihood``, in files that bear the ``stage``'s name."""
        priors = sampling_priors(likelihood, self.priors)
        name = f"{self.label}_{stage}_{self._fingerprint(likelihood, priors)}"
        if (finished := self._finished(name)) is not None:
            return finished
        options = {"outdir": str(self.folder), "label": name, **self.options}
        result = bilby.run_sampler(likelihood, priors, **options)
        if (finished := self._finished(name)) is None:  # The options told bilby not to save it.
            result.save_to_file(outdir=str(self.folder), extension="json", overwrite=True)
            finished = self._finished(name)
        if finished is not None:  # Go on from the very table that a resumed analysis would read.
            result.posterior = finished.posterior
        return result

    def _fingerprint(self, likelihood: GravitationalWaveTransient, priors: PriorDict) -> str:
        plain_kinds = str | int | float | dict | list | tuple
        options = {name: x for name, x in self.options.items() if isinstance(x, plain_kinds)}
        options.pop("npool")
        return fingerprint(likelihood, priors, options)[:8]

    def _finished(self, name: str) -> Result | None:
        """A run's saved result. bilby itself would draw another posterior from its checkpoint.

        bilby stops at a result file that a kill left unfinished, so such a file is moved aside.
        """
        for path in (self.folder / f"{name}_result.{ending}" for ending in ("hdf5", "json")):
            if not path.exists():
                continue
            try:
                kind = self.options.get("result_class")
                result = bilby.read_in_result(str(path), result_class=kind)
                if len(result.posterior):
                    return result
            except Exception as error:  # Each format has its own ways to be cut short.
                logger.info(f"{path} is unfinished ({error}). The sampler will resume.")
            path.replace(path.with_name(f"{path.name}.unfinished"))
        return None


def fingerprint(likelihood: GravitationalWaveTransient, priors: PriorDict, options: Any) -> str:
    """What tells a run of this ``likelihood`` with these ``priors`` and ``options`` from others."""
    model = getattr(likelihood, "error_model", None)
    parts = [
        f"{likelihood.noise_log_likelihood():.10g}",
        WaveformModel(likelihood.waveform_generator).identity,
        model and model.identity,
        repr([sorted(priors.items()), likelihood.priors]),
        plain(options),
    ]
    return entry_name(parts)
