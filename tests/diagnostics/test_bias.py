"""The Cutler-Vallisneri bias, against the best fit that an optimizer finds."""

import bilby
import numpy as np
import pytest
from scipy.optimize import least_squares

from bilby_gprmarg.diagnostics.bias import cutler_vallisneri_bias
from tests.paper_sources import (
    BINARY,
    CHIRP,
    binary_generator,
    binary_network,
    chirp_channels,
    chirp_generator,
    fast_chirp,
    slow_chirp,
)

NAMES = ["chirp_mass", "mass_ratio", "chi_1", "luminosity_distance", "phase", "geocent_time"]


def test_bias_is_the_best_fit_less_the_truth():
    accurate, approximate = binary_generator("IMRPhenomXAS"), binary_generator("IMRPhenomD")
    truth = {**BINARY, "luminosity_distance": 200.0}
    network = binary_network(accurate, truth)
    report = cutler_vallisneri_bias(accurate, approximate, network, truth, NAMES)
    sigma = report.table["sigma"]

    def residual(offsets):
        point = dict(truth)
        for name, offset in zip(NAMES, offsets, strict=True):
            point[name] += report.shifts.get(name, 0) + offset * sigma[name]
        outputs = approximate.frequency_domain_strain(point)
        whitened = [
            (d.frequency_domain_strain - d.get_detector_response(outputs, point))
            / d.amplitude_spectral_density_array
            for d in network
        ]
        return np.concatenate(whitened).view(float)

    def jacobian(offsets):
        steps = 0.02 * np.eye(len(NAMES))
        return np.transpose([residual(offsets + s) - residual(offsets - s) for s in steps]) / 0.04

    best = least_squares(residual, np.zeros(len(NAMES)), jacobian, max_nfev=20).x
    assert np.abs(best).max() > 1
    np.testing.assert_allclose(report.table["bias_in_sigma"], best, atol=0.2)
    assert report.needs_correction and report.linear
    assert "Correct the approximate model" in str(report)


@pytest.mark.parametrize("approximant", ["IMRPhenomD", "IMRPhenomXHM"])
def test_a_difference_of_convention_alone_is_no_bias(approximant):
    approximate = binary_generator(approximant)

    shifted = binary_generator(approximant)

    def strain(parameters):
        turned = {**parameters, "phase": parameters["phase"] + 2.0}
        delay = np.exp(-2j * np.pi * shifted.frequency_array * 0.0371)
        return {k: h * delay for k, h in approximate.frequency_domain_strain(turned).items()}

    shifted.frequency_domain_strain = strain
    report = cutler_vallisneri_bias(shifted, approximate, binary_network(), BINARY, NAMES)
    assert report.largest < 0.01
    assert report.shifts["geocent_time"] == pytest.approx(0.0371, abs=1e-5)
    assert not report.needs_correction
    assert "will do" in str(report)


def test_bias_in_sigma_grows_with_snr_for_one_accurate_call():
    calls = []

    def counted(frequencies, mass, spin, amplitude):
        calls.append(mass)
        return slow_chirp(frequencies, mass, spin, amplitude)

    models = chirp_generator(counted), chirp_generator(fast_chirp), chirp_channels()
    quiet, loud = (
        cutler_vallisneri_bias(*models, {**CHIRP, "amplitude": amplitude}, ["mass", "spin"])
        for amplitude in (1e-22, 1e-20)
    )
    np.testing.assert_allclose(loud.table["bias"], quiet.table["bias"], rtol=1e-6)
    assert loud.largest == pytest.approx(100 * quiet.largest)
    assert loud.needs_correction and not quiet.needs_correction
    assert len(calls) == 2


def test_models_too_far_apart_are_never_cleared():
    def opposite(frequencies, mass, spin, amplitude):
        return fast_chirp(frequencies, mass, spin, -amplitude)

    models = chirp_generator(opposite), chirp_generator(fast_chirp), chirp_channels()
    report = cutler_vallisneri_bias(*models, CHIRP, ["mass"])
    assert report.largest < 1e-3  # The truth sits at a minimum of the likelihood.
    assert report.needs_correction
    assert "cannot be ruled out" in str(report)


def test_priors_name_the_parameters_and_bound_their_widths():
    priors = bilby.gw.prior.BBHPriorDict(aligned_spin=True)
    priors["ra"], priors["dec"] = bilby.core.prior.DeltaFunction(1.375), -1.2
    models = binary_generator("IMRPhenomXAS"), binary_generator("IMRPhenomD"), binary_network()
    table = cutler_vallisneri_bias(*models, BINARY, priors=priors).table
    assert set(table.index) == set(BINARY) - {"ra", "dec", "geocent_time"}
    assert 0.5 < table.loc["psi", "sigma"] < np.pi / np.sqrt(12)
    with pytest.raises(ValueError, match="Give names, or priors"):
        cutler_vallisneri_bias(*models, BINARY)
    with pytest.raises(ValueError, match="threshold"):
        cutler_vallisneri_bias(*models, BINARY, NAMES, threshold=0)
