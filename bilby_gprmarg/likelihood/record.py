"""What a run keeps of its error model, so that nothing later takes it for a stock run.

bilby rebuilds a generator from a result's ``meta_data``, by calling the class that it names.
Result files name :class:`RecordedGenerator`, so it must keep its module and its arguments.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bilby.core.utils import command_line_args
from bilby.gw import WaveformGenerator

from ..model.corrector import Corrector, FreeTimeAndPhase
from ..model.error_model import ErrorModel
from ..model.generator import CorrectedGenerator
from ..reporting import logger, warn
from ..storage import PathLike, replacing

# By label, for dynesty and bilby_mcmc, emcee and nessai.
_CHECKPOINTS = (
    "{}_resume.pickle",
    "emcee_{}/sampler.pickle",
    "{}_nessai/nested_sampler_resume.pkl",
)


class RecordedGenerator(CorrectedGenerator):
    """The corrected generator of a finished run, from the ``correction`` that :func:`entries` made.

    The other arguments are the approximate generator's.
    """

    def __init__(self, correction: Mapping[str, Any], **arguments: Any) -> None:
        self._free = FreeTimeAndPhase(
            *(bool(correction[f"free_{name}"]) for name in FreeTimeAndPhase._fields)
        )
        super().__init__(correction["generator_class"](**arguments), _find(correction))

    def _corrector(self) -> Corrector:
        corrector = super()._corrector()
        corrector.free = self._free  # Time and phase mean what they meant in the run.
        return corrector


def entries(
    model: ErrorModel, generator: WaveformGenerator, free: FreeTimeAndPhase, files: list[str]
) -> dict[str, Any]:
    """Entries of a likelihood's ``meta_data``. ``files`` are the places where the model may be.

    Parameters
    ----------
    model, generator
        The error model, and the fast generator.
    free
        What the priors made of time and phase.
    """
    described = model.meta_data
    correction = {
        "generator_class": type(generator),
        "identity": model.identity,
        "files": files,
        **{f"free_{name}": value for name, value in free._asdict().items()},
    }
    return {
        "error_model": described,
        "waveform_generator_class": RecordedGenerator,
        "waveform_generator_meta_data": {**generator.meta_data, "correction": correction},
        # PESummary calls the approximant by name, and lists plain entries on its pages.
        "waveform_warning": (
            f"The samples are of {described['approximate']} corrected toward "
            f"{described['accurate']} by bilby_gprmarg (error model {model.identity[:16]}). "
            "Waveforms that PESummary or another tool makes from the approximant alone are "
            "NOT CORRECTED."
        ),
    }


def keep_copy(model: ErrorModel, outdir: PathLike) -> list[str]:
    """Save the model beside a run's result, where retraining cannot overwrite it.

    Returns its absolute path, and its path from here, which holds on another node of a cluster.
    """
    path = Path(outdir, _copy_name(model.identity))
    if not path.exists():
        try:
            model.save(path)
        except OSError as error:
            warn(f"The error model could not be copied to {path} ({error}). Keep its own file.")
            return []
        logger.info(f"The error model is kept with the result, as {path}.")
    return [os.path.abspath(path), os.path.relpath(path)]


def check_checkpoints(model: ErrorModel, outdir: PathLike, label: str) -> None:
    """Report a checkpoint that was not made with this model, and otherwise claim the label.

    bilby resumes whatever has the label. From a finished stock run it would return the stock
    posterior at once, described as this likelihood's.

    Parameters
    ----------
    model
        The likelihood's.
    outdir, label
        The sampler's.
    """
    claim = Path(outdir, f".{label}_error_model")
    if claim.is_file() and claim.read_text(errors="replace") == model.identity:
        return
    for path in (Path(outdir, pattern.format(label)) for pattern in _CHECKPOINTS):
        # bilby_pipe makes empty ones in advance.
        if path.is_file() and path.stat().st_size and not command_line_args.clean:
            warn(
                f"The checkpoint {path} was not made with this error model. If the sampler resumes "
                "from it, the posterior will be that of the earlier likelihood. Use a new label or "
                "outdir, or delete the checkpoint."
            )
            return
    with suppress(OSError), replacing(claim) as temporary:
        temporary.write_text(model.identity)


def _copy_name(identity: str) -> str:
    return f"error_model_{identity[:16]}.h5"


def _find(correction: Mapping[str, Any]) -> ErrorModel:
    identity = correction["identity"]
    files = [*map(str, correction["files"]), _copy_name(identity)]
    for path in filter(os.path.isfile, dict.fromkeys([*files, *map(os.path.basename, files)])):
        try:
            model = ErrorModel.load(path)
        except ValueError as error:
            logger.warning(str(error))
            continue
        if model.identity == identity:
            return model
    raise FileNotFoundError(
        f"This result was sampled with error model {identity[:16]}, without which its waveforms "
        f"would be the uncorrected ones. It is in none of {', '.join(files)}. Copy it into the "
        f"working directory as {files[-1]}."
    )
