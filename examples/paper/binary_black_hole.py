"""The black-hole binary study of Chua et al. (2020), arXiv:1912.11543, section II C.

TaylorF2 is corrected toward IMRPhenomC along one parameter, the chirp mass, from grids of two
spacings. The data hold an IMRPhenomC signal and no noise. The script prints the figures that the
paper quotes, and plots the overlap, the variance, the hyperlikelihood and the likelihoods.

The paper names no noise curve, band or reference frequency. The options show how these matter.
"""

import argparse
from pathlib import Path

import bilby
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bilby_gprmarg as gprmarg

DURATION, SAMPLING_FREQUENCY = 16, 2048
SPACINGS = (0.01, 0.005)
SOURCE = {
    "chirp_mass": 5.045,
    "mass_ratio": 0.75,
    "chi_1": 0.0,
    "chi_2": 0.0,
    "luminosity_distance": 500.0,
    "theta_jn": 0.0,
    "phase": 0.0,
    "ra": 1.375,
    "dec": -1.2108,
    "psi": 0.0,
    "geocent_time": 15.5,
}


def make_generators(minimum_frequency=20.0, reference_frequency=0.0):
    """The accurate and the approximate model.

    IMRPhenomC always refers its phase to coalescence. A reference frequency of zero makes TaylorF2
    do so too; with any other, the two turn against each other as the chirp mass changes.
    """
    return [
        bilby.gw.WaveformGenerator(
            DURATION,
            SAMPLING_FREQUENCY,
            frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
            waveform_arguments={
                "waveform_approximant": name,
                "minimum_frequency": minimum_frequency,
                "reference_frequency": reference_frequency,
            },
        )
        for name in ("IMRPhenomC", "TaylorF2")
    ]


def observe(accurate, snr):
    """One Advanced LIGO detector that holds the signal at this SNR, and the source's parameters."""
    interferometers = bilby.gw.detector.InterferometerList(["H1"])
    detector = interferometers[0]
    detector.minimum_frequency = accurate.waveform_arguments["minimum_frequency"]
    detector.power_spectral_density = bilby.gw.detector.PowerSpectralDensity.from_aligo()
    detector.set_strain_data_from_zero_noise(SAMPLING_FREQUENCY, DURATION)
    signal = detector.get_detector_response(accurate.frequency_domain_strain(SOURCE), SOURCE)
    factor = snr / np.sqrt(detector.optimal_snr_squared(signal).real)
    detector.strain_data.frequency_domain_strain = factor * signal
    return interferometers, {
        **SOURCE,
        "luminosity_distance": SOURCE["luminosity_distance"] / factor,
    }


def grid(spacing):
    """Training points from 5 to 5.6 solar masses."""
    return pd.DataFrame({**SOURCE, "chirp_mass": np.arange(5, 5.6 + spacing / 2, spacing)})


def train_as_the_paper(training_set, interferometers, metric):
    return gprmarg.train(
        training_set,
        interferometers,
        representation="additive",
        kernel="squared_exponential",
        metric=metric,
        jitter=1e-4,
    )


def study_interpolation(accurate, approximate, axes):
    """Train on each grid, and compare the corrected model with the accurate one."""
    interferometers, source = observe(accurate, snr=16)
    fisher = gprmarg.difference_fisher_matrix(
        accurate, approximate, interferometers, source, ["chirp_mass"]
    )
    print(f"Fisher length of the unit-SNR difference: {fisher.short_lengths[0]:.3g}")
    masses = np.linspace(5, 5.6, 481)
    points = [{**source, "chirp_mass": mass} for mass in masses]
    raw = [gprmarg.overlap(accurate, approximate, interferometers, p) for p in points[::20]]
    print(f"Uncorrected overlap across the span: {min(raw):.2f} to {max(raw):.2f}")

    models = {}
    for spacing in SPACINGS:
        training_set = gprmarg.build_training_set(
            accurate, approximate, points=grid(spacing), progress=False
        )
        scan = gprmarg.Hyperlikelihood(training_set, interferometers).scan(guess=fisher)
        # Where there is no peak, the Fisher matrix stands in for the metric.
        metric = scan.metric if scan.has_peak else fisher.metric
        model = models[spacing] = train_as_the_paper(training_set, interferometers, metric)
        corrected = gprmarg.corrected_generator(approximate, model)
        likelihood = gprmarg.ScalarVarianceLikelihood(interferometers, approximate, model)
        overlaps = np.array(
            [gprmarg.overlap(accurate, corrected, interferometers, p) for p in points]
        )
        variances = np.array([likelihood.relative_variance(point) for point in points])

        print(f"\nSpacing {spacing}, {len(training_set)} points. {scan}")
        inside = (masses >= 5.02) & (masses <= 5.58)
        for name, kept in (("across the span", slice(None)), ("from 5.02 to 5.58", inside)):
            print(
                f"  {name}: overlap at least {overlaps[kept].min():.5f}, "
                f"relative variance at most {variances[kept].max():.2g}"
            )
        label = f"spacing {spacing}"
        axes["overlap"].semilogy(masses, 1 - overlaps, label=label, linewidth=0.7)
        axes["variance"].semilogy(masses, variances, label=label, linewidth=0.7)
        scan.plot(axes["hyperlikelihood"], label)
    axes["overlap"].set(xlabel="chirp mass [$M_\\odot$]", ylabel="1 − overlap")
    axes["variance"].set(xlabel="chirp mass [$M_\\odot$]", ylabel="$\\sigma^2 / \\sigma_f^2$")
    axes["hyperlikelihood"].legend()
    return models


def study_likelihoods(accurate, approximate, models, snr, axes):
    """Each likelihood's peak and width at one SNR, and how far it is from excluding the truth."""
    interferometers, source = observe(accurate, snr)
    likelihoods = {
        f"marginalized, {spacing}": gprmarg.ScalarVarianceLikelihood(
            interferometers, approximate, model
        )
        for spacing, model in models.items()
    }
    likelihoods["accurate"] = bilby.gw.GravitationalWaveTransient(interferometers, accurate)
    likelihoods["approximate"] = bilby.gw.GravitationalWaveTransient(interferometers, approximate)
    offsets = np.linspace(-0.02, 0.02, 401)
    rows = []
    for name, likelihood in likelihoods.items():
        points = ({**source, "chirp_mass": source["chirp_mass"] + offset} for offset in offsets)
        values = np.array([likelihood.log_likelihood_ratio(parameters=p) for p in points])
        density = np.exp(values - values.max())
        width = np.sqrt(np.cov(offsets, aweights=density, ddof=0))
        # A Gaussian falls by k²/2 at k sigma.
        truth = np.sqrt(2 * (values.max() - values[len(offsets) // 2]))
        rows.append((snr, name, offsets[values.argmax()], width, truth))
        axes.plot(offsets, density, "k:" if name == "accurate" else "-", label=name)
    axes.set(title=f"SNR {snr:g}", xlabel="chirp mass − truth [$M_\\odot$]", ylabel="likelihood")
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outdir", type=Path, default=Path("outdir"))
    parser.add_argument("--minimum-frequency", type=float, default=20.0)
    parser.add_argument("--reference-frequency", type=float, default=0.0)
    parser.add_argument("--snr", type=float, nargs="+", default=[8, 16, 32, 64])
    options = parser.parse_args()
    options.outdir.mkdir(parents=True, exist_ok=True)
    bilby.core.utils.logger.setLevel("WARNING")

    accurate, approximate = make_generators(options.minimum_frequency, options.reference_frequency)
    figure = plt.figure(figsize=(12, 6.5), layout="constrained")
    upper, lower = figure.subfigures(2)
    axes = upper.subplot_mosaic([["overlap", "variance", "hyperlikelihood"]])
    models = study_interpolation(accurate, approximate, axes)
    panels = lower.subplots(1, len(options.snr), squeeze=False)[0]
    rows = []
    for snr, panel in zip(options.snr, panels, strict=True):
        rows += study_likelihoods(accurate, approximate, models, snr, panel)
    lower.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)

    table = pd.DataFrame(rows, columns=["snr", "likelihood", "bias", "width", "truth_in_sigma"])
    print("\n" + table.to_string(index=False, float_format="{:.3g}".format))
    figure.savefig(options.outdir / "binary_black_hole.png", dpi=90)
    print(f"\nWrote {options.outdir / 'binary_black_hole.png'}")


if __name__ == "__main__":
    main()
