"""An EMRI's masses and spin from noisy TDI data, after the LISA Data Challenge.

Section III C of Chua et al. (2020), arXiv:1912.11543. The accurate model goes through
fastlisaresponse and the approximate one through its long-wavelength limit. Three likelihoods are
sampled by Metropolis-Hastings: the approximate model's, the paper's, and this package's default.

Needs the extra [lisa]. --quick uses ten days of data, 64 training points and short chains.
"""

import warnings
from functools import cache, partial

import bilby
import corner
import matplotlib.pyplot as plt
import numpy as np
from bilby.bilby_mcmc.proposals import BaseProposal, ProposalCycle
from emri_study import TWO_MONTHS, challenge_study, parse_arguments
from scipy import stats

import bilby_gprmarg as gprmarg
from bilby_gprmarg.waveforms.fisher import linearize
from bilby_gprmarg.waveforms.overlap import WhitenedSignal

NAMES = ["mu", "M", "a"]
LABELS = [r"$\mu - \mu_0$ [$M_\odot$]", r"$M - M_0$ [$M_\odot$]", r"$10^4\,(a - a_0)$"]
PLOT_SCALE = np.array([1, 1, 1e4])


class FisherProposal(BaseProposal):
    """A Gaussian jump from the current point, or from ``centre`` whatever the current point."""

    def __init__(self, priors, axes, weight, centre=None):
        super().__init__(priors, weight)
        self.axes, self.centre = axes, centre

    def propose(self, chain):
        sample = chain.current_sample
        current = np.array([sample[name] for name in NAMES])
        jump = bilby.core.utils.random.rng.normal(size=len(NAMES))
        origin, log_factor = current, 0
        if self.centre is not None:
            back = np.linalg.solve(self.axes, current - self.centre)
            origin, log_factor = self.centre, (jump @ jump - back @ back) / 2
        for name, value in zip(NAMES, origin + self.axes @ jump, strict=True):
            sample[name] = value
        return sample, log_factor


def at(study, values):
    return {**study.truth, **dict(zip(NAMES, values, strict=True))}


def climb(study, likelihood, axes):
    """The likelihood's peak, by Newton steps with the Fisher matrix for a Hessian."""

    def log_likelihood(values):
        return likelihood.log_likelihood_ratio(at(study, values))

    peak = np.array([study.truth[name] for name in NAMES])
    for _ in range(6):
        slopes = [(log_likelihood(peak + d) - log_likelihood(peak - d)) / 2 for d in axes.T]
        peak = peak + axes @ slopes
    return peak


def sample(study, likelihood, label, priors, fisher):
    """Posterior samples as an (n, 3) array. The sampler resumes from its own checkpoint."""
    axes = np.linalg.cholesky(fisher.covariance())
    peak = climb(study, likelihood, axes)
    bilby.core.utils.random.seed(study.arguments.seed)
    proposals = [FisherProposal(priors, 1.1 * axes, 9, peak), FisherProposal(priors, axes, 1)]
    result = bilby.run_sampler(
        likelihood,
        priors.copy(),
        sampler="bilby_mcmc",
        nsamples=100 if study.arguments.quick else 800,
        proposal_cycle=ProposalCycle(proposals),
        initial_sample_dict=dict(zip(NAMES, peak, strict=True)),
        L1steps=1,
        printdt=10,
        check_point_delta_t=60,
        check_point_plot=False,
        outdir=str(study.arguments.outdir),
        label=label,
        save="json",
    )
    return result.posterior


def linearized_posterior(study):
    """The accurate model's posterior mean and covariance on these data, by Gauss-Newton steps."""
    signal = WhitenedSignal(study.accurate, study.channels)
    data = np.concatenate(
        [c.whitened_frequency_domain_strain[c.frequency_mask] for c in study.channels]
    )
    peak = np.array([study.truth[name] for name in NAMES])
    for _ in range(2):
        fisher, central, derivatives = linearize(signal, at(study, peak), NAMES)
        peak = peak + fisher.covariance() @ (derivatives.conj() @ (data - central)).real
    return peak, fisher.covariance()


def distance(offset, covariance):
    """The length of ``offset`` in standard deviations, allowing for correlations."""
    return np.sqrt(offset @ np.linalg.solve(covariance, offset))


def summarize(truth, posteriors, peak, covariance):
    def triple(values):
        return " ".join(f"{value:+6.2f}" for value in values)

    sigma = np.sqrt(np.diag(covariance))
    yield f"Accurate model: sigma {sigma}, peak - truth {triple((peak - truth) / sigma)} sigma"
    for label, samples in posteriors.items():
        mean, spread = samples.mean(axis=0), np.cov(samples.T)
        away = distance(mean - truth, spread)
        significance = stats.norm.isf(stats.chi2.sf(away**2, len(NAMES)) / 2)
        yield f"{label} ({len(samples)} samples), for {', '.join(NAMES)}:"
        yield f"  mean - truth      {mean - truth}; excludes it at {significance:.2f} sigma"
        yield (
            f"  mean - accurate   {triple((mean - peak) / sigma)} sigma; "
            f"jointly {distance(mean - peak, covariance):.2f}"
        )
        yield f"  width / accurate  {triple(np.sqrt(np.diag(spread)) / sigma)}"


def plot_injection(study):
    signal = study.accurate.frequency_domain_strain(study.truth)
    figure, panels = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
    for channel, panel in zip(study.channels, panels, strict=True):
        band = channel.frequency_mask
        f = channel.frequency_array[band]
        panel.loglog(f, 2 * f * abs(signal[channel.name][band]), lw=0.5, label=r"$2f|\tilde h|$")
        noise = np.sqrt(f * channel.power_spectral_density_array[band])
        panel.loglog(f, noise, "k", label=r"$\sqrt{f S_n}$")
        panel.set(title=channel.name, xlabel="Frequency [Hz]", ylim=(1e-28, 1e-20))
    panels[0].set_ylabel("Characteristic TDI amplitude")
    panels[0].legend()
    figure.savefig(study.arguments.outdir / "emri_injection.png", dpi=80)


def plot_posteriors(study, truth, posteriors, peak, covariance):
    """Histograms, with the 3σ ellipse of each posterior's covariance."""
    shifted = {label: (samples - truth) * PLOT_SCALE for label, samples in posteriors.items()}
    everything, margin = np.vstack([*shifted.values()]), np.sqrt(np.diag(covariance)) * PLOT_SCALE
    limits = np.transpose([everything.min(axis=0) - margin, everything.max(axis=0) + margin])
    figure = plt.figure(figsize=(6.5, 6.5))
    for index, samples in enumerate(shifted.values()):
        corner.corner(
            samples,
            fig=figure,
            range=limits,
            bins=40,
            labels=LABELS,
            color=f"C{index}",
            truths=np.zeros(3),
            truth_color="0.6",
            plot_contours=False,
            plot_density=False,
            hist_kwargs={"density": True},
        )
    gaussians = {label: (s.mean(axis=0), np.cov(s.T)) for label, s in shifted.items()}
    gaussians["accurate, linearized"] = (
        (peak - truth) * PLOT_SCALE,
        covariance * np.outer(PLOT_SCALE, PLOT_SCALE),
    )
    angles = np.linspace(0, 2 * np.pi, 200)
    radius = np.sqrt(stats.chi2.isf(2 * stats.norm.sf(3), 2))
    circle = radius * np.array([np.cos(angles), np.sin(angles)])
    for pair in ([0, 1], [0, 2], [1, 2]):
        panel = figure.axes[3 * pair[1] + pair[0]]
        styles = ("C0", "C1", "C2", "k:")
        for (label, (mean, spread)), style in zip(gaussians.items(), styles, strict=True):
            ellipse = mean[pair, None] + np.linalg.cholesky(spread[np.ix_(pair, pair)]) @ circle
            panel.plot(*ellipse, style, label=label)
    figure.legend(*panel.get_legend_handles_labels(), loc="upper right")
    figure.savefig(study.arguments.outdir / "emri_three_parameters.png", dpi=80)


def prepare(arguments):
    """The study, the fast model's Fisher matrix, the training grid and the priors."""
    study = challenge_study(arguments, 864_000.0 if arguments.quick else TWO_MONTHS)
    fisher = study.step(
        "fisher",
        lambda: gprmarg.fisher_matrix(study.approximate, study.channels, study.truth, NAMES),
    )
    priors = bilby.core.prior.PriorDict(dict(study.truth))
    for name, sigma in zip(NAMES, fisher.long_lengths, strict=True):
        centre = study.truth[name]
        priors[name] = bilby.core.prior.Uniform(centre - 15 * sigma, centre + 15 * sigma, name)
    return study, fisher, gprmarg.eigenvector_grid(fisher, size=4 if arguments.quick else 6), priors


def default_likelihood(study, training_set):
    model = gprmarg.train(training_set, study.channels)
    return gprmarg.GPRMarginalizedLikelihood(study.channels, study.approximate, model)


def main():
    # bilby divides by the fast model's SNR in T, which is zero, for a figure that it does not use.
    warnings.filterwarnings("ignore", "invalid value", module="bilby.gw.likelihood.base")
    study, fisher, points, priors = prepare(parse_arguments(__doc__, "emri_three_parameters"))
    plot_injection(study)
    match = gprmarg.overlap(study.accurate, study.approximate, study.channels, study.truth)

    # Built on demand, so that a resumed run skips what it no longer needs.
    training_set = cache(lambda: study.training_set("fisher", points))
    likelihoods = {
        "approximate": lambda: study.stock_likelihood(study.approximate),
        # Untrained: the fast model's Fisher matrix is the metric.
        "paper": cache(
            lambda: study.paper_likelihood(training_set(), fisher.metric, "noise_ratio")
        ),
        "default": cache(lambda: default_likelihood(study, training_set())),
    }

    def run(label):
        return sample(study, likelihoods[label](), label, priors, fisher)

    def validate(label, samples):
        size = 16 if study.arguments.quick else 64
        return f"{label}: {gprmarg.validate(likelihoods[label](), study.accurate, samples, size)}"

    tables = {label: study.step(f"{label}_samples", partial(run, label)) for label in likelihoods}
    validations = [
        study.step(f"{label}_validation", partial(validate, label, tables[label]))
        for label in ("paper", "default")
    ]
    accurate = study.step("linearization", lambda: linearized_posterior(study))

    truth = np.array([study.truth[name] for name in NAMES])
    posteriors = {label: table[NAMES].to_numpy() for label, table in tables.items()}
    plot_posteriors(study, truth, posteriors, *accurate)
    study.report(
        [
            f"Distance {study.truth['luminosity_distance']} Mpc, overlap {match:.3f}",
            *summarize(truth, posteriors, *accurate),
            *validations,
        ]
    )


if __name__ == "__main__":
    main()
