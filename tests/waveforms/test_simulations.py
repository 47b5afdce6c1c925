"""Reading simulations, against LAL's and sxs's own readers, and refusing what is none."""

import json
import shutil
from pathlib import Path

import h5py
import lal
import lalsimulation as lalsim
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import bilby_gprmarg as gprmarg
from tests import stand_ins

SXS = "SXS_BBH_2325_Lev2"
MASS, DISTANCE = 150.0, 400.0


def mismatch(simulation, series, iota, phase):
    """Between our polarizations and a reader's ``series`` of h+ - i hx, at their best delay.

    Nothing else is fitted, and both polarizations count at once. The amplitudes must agree too.
    """
    point = {"total_mass": MASS, "luminosity_distance": DISTANCE, "iota": iota, "phase": phase}
    ours = simulation.generator(16, 2048).frequency_domain_strain(point)
    rise = np.sin(np.pi / 2 * np.minimum(np.arange(len(series)) / 700, 1)) ** 2
    tapered = (
        series * rise * np.sin(np.pi / 2 * np.minimum(np.arange(len(series)) / 20, 1))[::-1] ** 2
    )
    frequencies = np.fft.rfftfreq(16 * 2048, 1 / 2048)
    band = (frequencies > 30) & (frequencies < 400)
    left = np.array([ours["plus"], ours["cross"]]) * band
    right = np.fft.rfft([tapered.real, -tapered.imag], 16 * 2048) / 2048 * band
    assert np.linalg.norm(left) / np.linalg.norm(right) == pytest.approx(1, abs=2e-3)
    overlaps = np.fft.ifft(np.sum(left.conj() * right, axis=0), 2**21, norm="forward").real
    return 1 - overlaps.max() / np.linalg.norm(left) / np.linalg.norm(right)


@pytest.mark.parametrize("name", ["BAM_q1.2_base_96.h5", "BAM_q1.2_dc1dc2.h5"])
def test_the_lvc_format_gives_lals_polarizations(data_folder, name):
    """LAL reads only the format's final form, so it is given a copy with that layout."""
    early = data_folder / "nr" / name
    with h5py.File(early) as source, h5py.File("final.h5", "w") as final:
        final.attrs.update({**source.attrs, "Format": 2, "Lmax": 5, "type": "NRinjection"})
        for key, group in source.items():
            final[f"{key}/X"], final[f"{key}/Y"] = group["knots"][()], group["data"][()]
            final[f"{key}/deg"] = 5
        # The first form would need a data file of LAL's, and the second this series.
        final["Omega-vs-time/X"], final["Omega-vs-time/Y"] = (
            np.arange(9) - 1e4,
            np.arange(1, 10) / 100,
        )
        masses = np.array([source.attrs["mass1"], source.attrs["mass2"]])
        start = source.attrs["f_lower_at_1MSUN"] / MASS
    options, masses = lal.CreateDict(), masses / masses.sum() * MASS * lal.MSUN_SI
    lalsim.SimInspiralWaveformParamsInsertNumRelData(options, "final.h5")
    spins = lalsim.SimInspiralNRWaveformGetSpinsFromHDF5File(0, MASS, "final.h5")
    for path, iota, phase in ((early, 0.7, 0.4), ("final.h5", 2.0, 4.1)):
        plus, cross = lalsim.SimInspiralChooseTDWaveform(
            *masses, *spins, DISTANCE * 1e6 * lal.PC_SI, iota, phase, 0, 0, 0, 1 / 2048,
            start * (1 + 1e-9), 0, options, lalsim.NR_hdf5,
        )  # fmt: skip
        simulation = gprmarg.Simulation.read(path)
        assert mismatch(simulation, plus.data.data - 1j * cross.data.data, iota, phase) < 1e-4
    assert simulation.is_precessing and simulation.mass_ratio == pytest.approx(1 / 1.2, 1e-3)
    # These files' separation is not that of the waveform at the same time, so azimuths differ.
    ours, theirs = simulation.spins_at(0), np.reshape(spins, (2, 3))
    assert ours[:, 2] == pytest.approx(theirs[:, 2], abs=0.02)
    assert np.cross(*ours)[2] == pytest.approx(np.cross(*theirs)[2], abs=0.01)


def test_the_sxs_format_gives_that_packages_polarizations(data_folder):
    sxs = pytest.importorskip("sxs")
    path = data_folder / "nr" / f"{SXS}_Strain_N2.h5"
    simulation, strain = gprmarg.Simulation.read(path), sxs.rpdmb.load(str(path))
    assert (simulation.name, simulation.resolution) == ("SXS:BBH:2325", 2)
    assert (simulation.reference_time, simulation.eccentricity) == (910, 0.0002041)
    seen = np.array(strain.evaluate(1.2, np.pi / 2 - 0.3))
    times = np.arange(910, strain.t[-1], 1 / (2048 * MASS * lal.MTSUN_SI))
    size = MASS * lal.MRSUN_SI / (DISTANCE * 1e6 * lal.PC_SI)
    assert mismatch(simulation, size * CubicSpline(strain.t, seen)(times), 1.2, 0.3) < 1e-4

    # Given as arrays, its junk and its eccentricity are found from the waveform.
    bare = gprmarg.Simulation(strain.t, {(2, 2): simulation.modes[2, 2]}, 1)
    assert strain.t[0] + 30 < bare.reference_time < 910 and bare.eccentricity < 2e-3


def test_spins_are_those_at_the_reference_frequency():
    """Against IMRPhenomTPHM, which was given them at a later frequency than the run starts at."""
    spins = np.array([[0.4, 0.3, 0.2], [-0.2, 0.3, -0.1]])
    simulation = stand_ins.precessing(0.6, spins, start=12.0, reference=12.0)
    wanted = stand_ins.evolved(0.6, spins, 12.0, 20.0)
    found = simulation.spins_at(20 * stand_ins.MASS * lal.MTSUN_SI)
    assert np.abs(wanted - spins).max() > 0.2
    assert found == pytest.approx(wanted, abs=0.06)


def test_an_eccentric_run_is_recognized():
    run = stand_ins.aligned(0.5)
    swing = 4 * 0.03 * np.sin(0.4 * np.unwrap(np.angle(run.modes[2, 2]))) / 0.8
    swung = gprmarg.Simulation(run.times, {(2, 2): run.modes[2, 2] * np.exp(1j * swing)}, 0.5)
    assert run.eccentricity < 1e-3 and swung.eccentricity == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize(
    "change, words",
    [
        (lambda x: {"mass_ratio": 2}, "lighter mass over the heavier"),
        (lambda x: {"spin_1": (0, 0.9, 0.9)}, "at most 1"),
        (lambda x: {"spin_1": (0.3, 0, 0)}, "every m"),
        (lambda x: {"times": x.times * 5e-4}, "not in seconds"),
        (lambda x: {"times": x.times[::-1]}, "rising"),
        (lambda x: {"modes": {(2, 2): x.modes[2, 2].conj()}}, "conjugates"),
        (lambda x: {"modes": {(2, 2): x.modes[2, 2] * 1e-21}}, "r h / M"),
        (lambda x: {"modes": {(2, 2): x.modes[2, 2][1:]}}, "for each time"),
        (lambda x: {"modes": {(3, 3): x.modes[2, 2]}}, r"hold \(2, 2\)"),
        (lambda x: {"modes": {(2, 2): x.modes[2, 2] * np.nan}}, "NaN"),
        (lambda x: {"reference_time": -100}, "of inspiral"),
    ],
)
def test_arrays_that_are_no_simulation_are_refused(change, words):
    run = stand_ins.aligned(0.5)
    arguments = {"times": run.times, "modes": {(2, 2): run.modes[2, 2]}, "mass_ratio": 0.5}
    with pytest.raises(ValueError, match=words):
        gprmarg.Simulation(**arguments | change(run))


def test_a_damaged_or_foreign_file_is_named(error_model):
    stand_ins.write_lvc(stand_ins.aligned(0.5), "run.h5")
    assert gprmarg.Simulation.read("run.h5").mass_ratio == pytest.approx(0.5)
    Path("cut.h5").write_bytes(Path("run.h5").read_bytes()[:5000])
    error_model.save("model.h5")
    with h5py.File("run.h5", "r+") as file:
        del file.attrs["spin2z"]
    for name, words in (("cut", "truncated"), ("model", "neither"), ("run", "lack spin2z")):
        with pytest.raises(ValueError, match=f"{name}.h5.*{words}"):
            gprmarg.Simulation.read(f"{name}.h5")
    with pytest.raises(FileNotFoundError, match="nothing.h5"):
        gprmarg.Catalogue(["nothing.h5"])


def test_an_sxs_run_needs_its_metadata(data_folder):
    for ending in ("h5", "json"):
        shutil.copy(data_folder / "nr" / f"{SXS}_Strain_N2.{ending}", f"Strain_N2.{ending}")
    with pytest.raises(ValueError, match="needs metadata.json beside it"):
        gprmarg.Simulation.read("Strain_N2.h5")
    metadata = json.loads((data_folder / "nr" / f"{SXS}_metadata.json").read_text())
    del metadata["reference_mass2"]
    Path("metadata.json").write_text(json.dumps(metadata))
    with pytest.raises(ValueError, match="lack reference_mass2"):
        gprmarg.Simulation.read("Strain_N2.h5")
