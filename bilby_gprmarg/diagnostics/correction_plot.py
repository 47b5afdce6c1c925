"""The correction to amplitude and phase, against frequency."""

from typing import Any

import numpy as np
from bilby.gw import WaveformGenerator
from matplotlib.figure import Figure

from ..arrays import Array, Parameters
from ..model.corrector import Corrector, free_time_and_phase
from ..model.error_model import ErrorModel, as_error_model
from ..storage import PathLike
from ..waveforms.calls import check_generator, sampled_strain, without_conversion
from .figures import (
    APPROXIMATE,
    CORRECTED,
    GREY,
    label_log_axis,
    new_figure,
    sample_table,
    saved,
    thinned,
)

# Where the approximate model has less of its peak power per ln f, a ratio to it means nothing.
_FAINT = 1e-4


def plot_correction(
    model: ErrorModel | PathLike,
    approximate: WaveformGenerator,
    samples: Any = None,
    filename: PathLike | None = None,
) -> Figure:
    """The correction to the approximate model's amplitude and phase, against frequency.

    This is h_GPR / h_app, averaged over the generator's outputs by their power.

    Parameters
    ----------
    model
        An :class:`ErrorModel`, or its path.
    approximate
        The generator that the model corrects.
    samples
        One dictionary of parameters, a ``Result`` or a ``DataFrame``. The best sample is drawn with
        its error band, over a few others. By default, the first training point.
    filename
        Where to save the figure, as .png, .pdf or .svg.

    Returns
    -------
    Figure
        Of matplotlib. pyplot does not hold on to it.

    Raises
    ------
    ValueError
        If the filename names no image format, or the samples lack a parameter.
    """
    model = as_error_model(model)
    check_generator(approximate, "approximate")
    if samples is None:
        approximate, samples = without_conversion(approximate), model.provenance.reference_arguments
    table = sample_table(samples)
    best = int(np.argmax(table["log_likelihood"])) if "log_likelihood" in table else 0
    frequencies, (low, high) = approximate.frequency_array, model.representation.band
    bins = slice(np.searchsorted(frequencies, low), np.searchsorted(frequencies, high, "right"))
    corrector = Corrector(model, approximate, bins, free_time_and_phase(model, None))
    frequencies = frequencies[bins]

    figure = new_figure(model, 6.4, 5.6)
    panels = figure.subplots(2, sharex=True)
    for count, sample in enumerate(thinned(table.drop(table.index[best]), 12)):
        for axes, (values, _) in zip(panels, _correction(corrector, sample, bins), strict=True):
            label = None if count else "other samples"
            axes.plot(frequencies, values, color=GREY, linewidth=0.5, label=label)
    curves = _correction(corrector, table.iloc[best].to_dict(), bins)
    for axes, (values, error) in zip(panels, curves, strict=True):
        axes.axhline(0, color=APPROXIMATE, linewidth=0.8, label="uncorrected")
        axes.plot(frequencies, values, color=CORRECTED, label="corrected")
        band = values - error, values + error
        axes.fill_between(frequencies, *band, color=CORRECTED, alpha=0.3, label="its error, 1σ")
    panels[0].set(ylabel="relative change of amplitude")
    panels[1].set(ylabel="change of phase [rad]", xlabel="frequency [Hz]", xscale="log")
    label_log_axis(panels[1].xaxis)
    panels[0].legend()
    return saved(figure, filename)


def _correction(corrector: Corrector, sample: Parameters, bins: slice) -> list[tuple[Array, Array]]:
    """(F,) the change of amplitude and of phase, each with its error; NaN without signal."""
    model, generator = corrector.model, corrector.generator
    expansion = corrector(sample)
    fast = sampled_strain(generator, sample, model.provenance.symmetry.outputs, bins)
    if expansion is None or fast is None or not fast.any():
        raise ValueError(f"The approximate model gives no waveform at {sample}. Drop that sample.")
    power = np.sum(np.abs(fast) ** 2, axis=0)
    loudness = power * generator.frequency_array[bins]
    audible = loudness > _FAINT * loudness.max()
    ratios = np.einsum("pf,rpf->rf", fast.conj(), expansion.rows())[:, audible] / power[audible]
    # A convention that turns the polarizations by a right angle is no error of phase.
    ratio = ratios[0] * model.representation.polarization_sign
    phase = np.unwrap(np.angle(ratio))
    phase -= 2 * np.pi * np.round(np.average(phase, weights=power[audible]) / (2 * np.pi))
    size, error = np.abs(ratio), np.linalg.norm(ratios[1:], axis=0)
    curves = np.full((4, len(power)), np.nan)
    curves[:, audible] = size - 1, error, phase, np.minimum(error / (size + 1e-300), np.pi)
    return [(curves[0], curves[1]), (curves[2], curves[3])]
