"""A few accurate calls before a pilot run, for what would otherwise be found hours later."""

import shutil
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bilby.core.prior import PriorDict
from bilby.gw import WaveformGenerator

from ..training.caller import Workers
from ..training.journal import Journal
from ..training.pair import Pair
from ..training.probing import Prober
from ..training.region import read_region
from ..waveforms.parameters import is_precessing
from ..waveforms.symmetry import Symmetry

# A model may be at fault in one corner of a wide prior, and the posterior lie elsewhere.
_SOURCES = 3


def try_models(
    arguments: Namespace,
    generators: tuple[WaveformGenerator, WaveformGenerator],
    priors: PriorDict,
    options: Mapping[str, Any],
    folder: Path,
) -> int:
    """Refuse an accurate model that fails, or forbids a marginalization. Returns the calls made.

    Parameters
    ----------
    arguments
        The command's options.
    generators
        The accurate and the approximate one.
    priors, options
        Of the likelihood, before it fixes what it marginalizes.
    folder
        Keeps the calls. After a refusal it is removed, so that the label is free again.
    """
    pair = Pair.of(*generators)
    frequencies = pair.frequencies(None, None, None)
    workers = Workers(Journal(folder), arguments.npool)
    try:
        with workers.calling(pair.accurate, frequencies) as caller:
            for seed in range(_SOURCES):
                region = read_region(priors, None, pair, 1, seed, 0.0)
                sources = pair.describe(region.candidates.head(16)).to_dict("records")
                prober = Prober(pair, region, frequencies, caller)
                _, evaluation, _ = prober.settle(any(map(is_precessing, sources)))
                if (obstacle := _obstacle(evaluation.symmetry, options)) is None:
                    return caller.calls
        raise ValueError(obstacle)
    except ValueError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise ValueError(
            f"{error}\nThis was found over the prior, before the pilot run. With the fast model's "
            "--result, only its posterior matters."
        ) from error


def _obstacle(symmetry: Symmetry, options: Mapping[str, Any]) -> str | None:
    if options.get("distance_marginalization") and symmetry.distance != "luminosity_distance":
        return (
            "The analysis has distance_marginalization, but the models do not both scale as "
            "1 / luminosity_distance. Set distance-marginalization = False in a file for "
            "--bilby-pipe."
        )
    if options.get("phase_marginalization") and not symmetry.phase_order:
        return (
            "The analysis has phase_marginalization, but phase is no overall factor of the "
            "accurate model. Add --sample-phase. Or, if that is because its ringdown lies above "
            "the Nyquist frequency, raise --accurate-sampling-frequency."
        )
    return None
