"""Moving a finished run's samples to the accurate model's posterior, against sums on a grid."""

import copy
import json
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core.prior import Cosine, DiscreteValues, Uniform
from scipy import stats

import bilby_gprmarg as gprmarg
from tests.old_runs import SIDES, FarOff, TwoModes, folded_generator

QUICK = {"progress": False, "size": 400}


@pytest.fixture(scope="module")
def modes():
    return TwoModes()


def reanalyze(modes, accurate, result=None, **options):
    return gprmarg.reanalyze(
        modes.stock, folded_generator(**accurate), result or modes.result, **QUICK, **options
    )


def follows(samples, shares):
    """The Kolmogorov-Smirnov p-value of ``samples`` under the posterior at SIDES."""
    return stats.kstest(samples, lambda x: np.interp(x, SIDES, shares.cumsum() - shares / 2)).pvalue


def test_posteriors_that_do_not_overlap_are_bridged():
    run = FarOff()
    analysis = gprmarg.reanalyze(run.stock, run.accurate, run.result, **QUICK)
    posterior, (mean, width) = analysis.result.posterior, run.truth.moments["chi_1"]
    assert abs(run.result.posterior["chi_1"].mean() - mean) > 8 * width
    assert posterior["chi_1"].mean() == pytest.approx(mean, abs=0.2 * width)
    assert posterior["chi_1"].std() == pytest.approx(width, rel=0.15)
    assert analysis.result.log_bayes_factor == pytest.approx(run.truth.log_bayes_factor, abs=0.2)
    assert analysis.report.trustworthy and analysis.accurate_calls < 120
    expected = (mean - run.result.posterior["chi_1"].mean()) / width
    assert analysis.moves["chi_1"] == pytest.approx(expected, rel=0.15)

    # Time and phase were drawn again, and fit the data. So were the derived columns.
    np.testing.assert_allclose(posterior["chi_eff"], (posterior["chi_1"] - 0.08) / 1.4)
    assert 1 < posterior["log_likelihood"].max() - posterior["log_likelihood"].mean() < 2
    assert 0.4 < np.mean(posterior["phase"] < np.pi) < 0.6

    assert [path.name for path in Path("outdir").glob("*result*")] == ["gprmarg_result.hdf5"]
    saved = bilby.read_in_result(str(analysis.path))
    np.testing.assert_array_equal(saved.posterior["chi_1"], posterior["chi_1"])
    report = json.loads(Path("outdir/gprmarg_report.json").read_text())
    assert report["trustworthy"] is True and report["accurate_calls"] == analysis.accurate_calls
    assert Path("outdir/gprmarg_report.txt").read_text().endswith("outdir/gprmarg_result.hdf5\n")
    assert Path("outdir/gprmarg_corner.png").stat().st_size > 5000


@pytest.mark.parametrize(
    "accurate, method",
    [({"flaw": 0.012}, "reweighting"), ({"flaw": 0.02, "lean": 0.1}, "fresh draws")],
)
def test_two_modes_get_their_new_weights(modes, accurate, method):
    shares, evidence = modes.exact(**accurate)
    result = reanalyze(modes, accurate).result
    sides, expected = result.posterior["side"], shares[SIDES > 0].sum()
    assert result.sampler_kwargs["method"] == method
    assert 0.05 < expected < 0.39 and np.mean(sides > 0) == pytest.approx(expected, abs=0.07)
    assert follows(sides, shares) > 1e-3
    assert result.log_bayes_factor == pytest.approx(evidence, abs=0.15)


def test_other_priors_give_their_own_posterior_and_evidence(modes):
    priors = modes.result.priors.copy()
    priors["side"] = Uniform(0, 1)
    shares, evidence = modes.exact(flaw=0.012)
    result = reanalyze(modes, {"flaw": 0.012}, priors=priors).result
    kept = shares * (SIDES > 0)
    assert follows(result.posterior["side"], kept / kept.sum()) > 1e-3
    assert result.log_bayes_factor == pytest.approx(evidence + np.log(2 * kept.sum()), abs=0.15)


def test_the_evidence_holds_for_a_narrowed_cosine_prior(modes):
    """bilby's density for it integrates to 0.84, and its nested samplers never use that."""
    priors = modes.result.priors.copy()
    priors["side"] = Cosine(-1, 1)
    shares, evidence = modes.exact(flaw=0.012)
    expected = evidence + np.log(shares @ np.cos(SIDES) / np.sin(1))
    result = reanalyze(modes, {"flaw": 0.012}, priors=priors).result
    assert result.log_bayes_factor == pytest.approx(expected, abs=0.08)


def test_a_pool_and_a_second_run_give_the_same_samples(modes):
    first, again, pooled = (
        reanalyze(modes, {"lean": 0.05}, **options).result.posterior["side"]
        for options in ({}, {}, {"npool": 2, "outdir": "pooled"})
    )
    np.testing.assert_array_equal(again, first)
    np.testing.assert_allclose(pooled, first)


def test_a_gap_that_cannot_be_bridged_is_said_and_sampled_if_allowed(modes):
    priors = modes.result.priors.copy()
    priors["side"] = Uniform(-0.3, 0.3)
    with pytest.raises(ValueError, match="cannot be moved.*Allow the fallback"):
        reanalyze(modes, {"flaw": 0.01}, priors=priors, fallback=False)
    priors["side"] = DiscreteValues([-0.6, 0.0, 0.6])
    with pytest.raises(ValueError, match="prior on side is discrete"):
        reanalyze(modes, {"flaw": 0.01}, priors=priors, fallback=False)

    few = copy.copy(modes.result)
    few.posterior = few.posterior.head(30)
    priors["side"] = Uniform(0.65, 0.7)
    sampler = {"nlive": 60, "sample": "unif", "check_point": False, "print_progress": False}
    with pytest.warns(gprmarg.WaveformErrorWarning, match="sampled from the prior instead"):
        analysis = reanalyze(modes, {"flaw": 0.01}, few, priors=priors, **sampler)
    shares = modes.exact(flaw=0.01)[0] * (SIDES > 0.6495)
    assert analysis.result.sampler == "dynesty" and analysis.report.trustworthy
    assert analysis.result.posterior["side"].mean() == pytest.approx(
        np.average(SIDES, weights=shares), abs=1e-3
    )


def test_bad_input_is_refused_before_any_call(modes):
    other = copy.copy(modes.result)
    other.log_noise_evidence -= 3
    with pytest.raises(ValueError, match="other data"):
        reanalyze(modes, {}, other)
    with pytest.raises(ValueError, match="Pass a bilby Result"):
        gprmarg.reanalyze(modes.stock, folded_generator(), modes.result.posterior)
    with pytest.raises(ValueError, match="Drop nlive"):
        reanalyze(modes, {}, fallback=False, nlive=100)
    Path("outdir").mkdir()
    Path("outdir/gprmarg_result.hdf5").write_text("the user's own")
    with pytest.raises(ValueError, match="would be replaced"):
        reanalyze(modes, {})
    assert [path.name for path in Path("outdir").iterdir()] == ["gprmarg_result.hdf5"]


def test_several_models_give_bayes_factors_and_a_mixture(modes):
    options = {"plain": {"lean": 0.001}, "a/b": {"flaw": 0.02, "lean": 0.1}}
    exact = [modes.exact(**each) for each in options.values()]
    models = {name: folded_generator(**each) for name, each in options.items()}
    found = gprmarg.compare_models(modes.stock, models, modes.result, "evidence", **QUICK)
    odds = exact[1][1] - exact[0][1]
    assert odds < -0.5 and found.evidences["log_odds"]["a/b"] == pytest.approx(odds, abs=0.2)

    for weights, share in (("equal", 0.5), ("evidence", 1 / (1 + np.exp(-odds)))):
        mixed = found.mixture(weights).posterior
        assert mixed["model_index"].mean() == pytest.approx(share, abs=0.05)
        assert follows(mixed["side"], (1 - share) * exact[0][0] + share * exact[1][0]) > 1e-3
    saved = bilby.read_in_result("outdir/gprmarg_mixture_result.hdf5")
    assert len(saved.posterior) == len(mixed) and Path("outdir/a_b/gprmarg_result.hdf5").exists()

    means = [shares @ SIDES for shares, _ in exact]
    width = np.sqrt(np.mean([shares @ SIDES**2 for shares, _ in exact] - np.square(means)))
    expected = (means[0] - means[1]) / width
    assert found.disagreements["plain - a/b"]["side"] == pytest.approx(expected, abs=0.2)
    assert str(found) in Path("outdir/gprmarg_comparison.txt").read_text()
