"""Set a catalogue beside a fast model over a region."""

from typing import Any

from ...reporting import logger
from ...waveforms.parameters import is_precessing
from ..pair import Pair
from ..region import read_region
from ..training_set import TrainingSet
from .aligned import aligned_set
from .catalogue import Catalogue, Choice
from .precessing import precessing_set
from .setting import Setting


def catalogue_set(
    catalogue: Catalogue,
    approximate: Any,
    region: Any,
    seed: int,
    margin: float,
    band: tuple[float | None, float | None, float | None],
) -> TrainingSet:
    """The training set of the simulations that bear on a region.

    Parameters
    ----------
    catalogue, approximate, region, seed, margin
        As for ``build_training_set``.
    band
        Its least and greatest frequency, and its resolution.
    """
    if region is None:
        raise ValueError("Give a region, from which to choose the simulations that bear on it.")
    pair = Pair.of(approximate, approximate)
    candidates = read_region(region, None, pair, 64, seed, margin).candidates
    pair.arguments(candidates.iloc[0].to_dict())  # Names what the region lacks.
    setting = Setting(
        catalogue, pair.approximate, pair.frequencies(*band), pair.describe(candidates)
    )
    precessing = any(map(is_precessing, setting.region.to_dict("records")))
    choice = Choice.of(catalogue, setting.region, precessing)
    built = precessing_set(setting, choice, seed) if precessing else aligned_set(setting, choice)
    logger.info(f"{built}\n{built.simulations.to_string(index=False)}")
    return built
