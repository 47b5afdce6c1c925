"""The whole method on a simulated loud signal, in a few minutes and without a network."""

from pathlib import Path
from typing import Any

import bilby
import matplotlib.pyplot as plt
import numpy as np
from bilby.core.prior import PriorDict, Uniform
from bilby.core.result import Result
from bilby.gw import WaveformGenerator
from bilby.gw.detector import InterferometerList
from matplotlib.lines import Line2D

from ..diagnostics.report import ValidationReport
from ..diagnostics.validation import validate
from ..likelihood.gpr import GPRMarginalizedLikelihood
from ..model.train import train
from ..storage import PathLike
from ..training.build import build_training_set

ACCURATE, APPROXIMATE = "SEOBNRv4_opt", "IMRPhenomD"
DURATION, SAMPLING_FREQUENCY, TRIGGER = 4, 1024, 1126259462.4
TRUTH = {
    "chirp_mass": 30.4,
    "mass_ratio": 0.6,
    "chi_1": 0.7,
    "chi_2": -0.5,
    # An SNR of 100. Above 200, SEOBNRv4_opt's own numerical noise would fail the validation.
    "luminosity_distance": 275.0,
    "theta_jn": 0.7,
    "psi": 0.9,
    "phase": 1.3,
    "ra": 1.375,
    "dec": -1.21,
    "geocent_time": TRIGGER,
}
SHOWN = {"chirp_mass": r"$\mathcal{M}\ [M_\odot]$", "mass_ratio": "$q$", "chi_1": r"$\chi_1$"}
FIXED = ("chi_2", "luminosity_distance", "theta_jn", "psi", "ra", "dec")
_COLOURS = ("#d95f02", "#1f78b4")


def _generator(approximant: str, sampling_frequency: float) -> WaveformGenerator:
    return WaveformGenerator(
        DURATION,
        sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={
            "waveform_approximant": approximant,
            "reference_frequency": 20.0,
            "minimum_frequency": 20.0,
        },
    )


def _priors() -> PriorDict:
    free = {
        "chirp_mass": Uniform(29, 32),
        "mass_ratio": Uniform(0.4, 0.9),
        "chi_1": Uniform(0.5, 0.9),
        "phase": Uniform(0, 2 * np.pi, boundary="periodic"),
        "geocent_time": Uniform(TRIGGER - 0.01, TRIGGER + 0.01),
    }
    return PriorDict({**free, **{name: TRUTH[name] for name in FIXED}})


def _simulate(accurate: WaveformGenerator) -> InterferometerList:
    network = InterferometerList(["H1", "L1"])
    network.set_strain_data_from_power_spectral_densities(
        SAMPLING_FREQUENCY, DURATION, TRIGGER + 2 - DURATION
    )
    signal = accurate.frequency_domain_strain(TRUTH)
    signal = {name: values[: len(network.frequency_array)] for name, values in signal.items()}
    for detector in network:
        detector.inject_signal_from_waveform_polarizations(TRUTH, signal)
    return network


def _plot(results: list[Result], path: Path) -> None:
    figure = None
    both = np.concatenate([result.posterior[list(SHOWN)] for result in results])
    truth = [TRUTH[name] for name in SHOWN]
    limits = np.quantile(both, [0, 1], axis=0).T
    for result, colour in zip(results, _COLOURS, strict=True):
        figure = result.plot_corner(
            parameters=dict(zip(SHOWN, truth, strict=True)),
            labels=list(SHOWN.values()),
            color=colour,
            truth_color="black",
            range=limits,
            bins=30,
            levels=(0.5, 0.9),
            plot_datapoints=False,
            quantiles=None,
            titles=False,
            fig=figure,
            save=False,
        )
    assert figure is not None
    for histogram in figure.axes[:: len(SHOWN) + 1]:
        histogram.autoscale(axis="y")
    labels = [f"stock {APPROXIMATE}", "bilby_gprmarg", f"truth ({ACCURATE})"]
    lines = [Line2D([], [], color=colour) for colour in (*_COLOURS, "black")]
    figure.legend(lines, labels, loc="upper right", fontsize=14, frameon=False)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def _offsets(result: Result) -> str:
    posterior = result.posterior
    offsets = {n: (posterior[n].mean() - TRUTH[n]) / posterior[n].std() for n in SHOWN}
    return ", ".join(f"{name} {offset:+.1f}" for name, offset in offsets.items())


def run_demo(outdir: PathLike = "outdir_demo", npool: int = 2, seed: int = 1) -> ValidationReport:
    """Inject, train, sample with both likelihoods, and write ``corner.png`` and ``report.txt``.

    Parameters
    ----------
    outdir
        The folder for the files.
    npool
        Processes.
    seed
        Of the noise, the training set and the samplers.
    """
    folder = Path(outdir)
    folder.mkdir(parents=True, exist_ok=True)
    bilby.core.utils.random.seed(seed)
    accurate, approximate = _generator(ACCURATE, 2048), _generator(APPROXIMATE, SAMPLING_FREQUENCY)
    network = _simulate(accurate)
    snr = sum(detector.meta_data["optimal_SNR"] ** 2 for detector in network) ** 0.5
    setting = (
        f"A {ACCURATE} signal of SNR {snr:.0f} in Gaussian noise, analysed with {APPROXIMATE}.\n"
        f"Free: {', '.join(SHOWN)}, time and phase. Fixed: {', '.join(FIXED)}."
    )
    print(setting, flush=True)

    training_set = build_training_set(accurate, approximate, _priors(), 64, seed, npool=npool)
    model = train(training_set, network)
    model.save(folder / "error_model.h5")
    print(model, flush=True)

    results = []
    runs: list[tuple[str, type, dict[str, Any]]] = [
        ("stock", bilby.gw.GravitationalWaveTransient, {}),
        ("gprmarg", GPRMarginalizedLikelihood, {"error_model": model}),
    ]
    for label, kind, extra in runs:
        print(f"Sampling with {kind.__name__}", flush=True)
        priors = _priors()
        likelihood = kind(network, approximate, priors=priors, phase_marginalization=True, **extra)
        results.append(_sample(likelihood, priors, folder, label, npool, seed))

    report = validate(likelihood, accurate, results[1], seed=seed, npool=npool)
    offsets = [f"  {result.label:<8} {_offsets(result)}" for result in results]
    text = "\n".join([setting, "Posterior mean minus truth, in standard deviations", *offsets])
    (folder / "report.txt").write_text(f"{text}\n{report}\n")
    _plot(results, folder / "corner.png")
    print(f"\n{text}\n{report}\nWrote {folder / 'corner.png'} and {folder / 'report.txt'}.")
    return report


def _sample(
    likelihood: Any, priors: PriorDict, folder: Path, label: str, npool: int, seed: int
) -> Result:
    return bilby.run_sampler(
        likelihood,
        priors,
        sampler="dynesty",
        sample="unif",
        bound="multi",
        nlive=400,
        npool=npool,
        rstate=np.random.default_rng(seed),
        bootstrap=0,
        enlarge=1.5,
        first_update={"min_eff": 50},
        outdir=str(folder),
        label=label,
        clean=True,
        save="json",
        resume=False,
        check_point_plot=False,
        print_method="interval-20",
    )
