"""IMRPhenomXPHM corrected toward 200 fixed NRSur7dq2 waveforms, which stand in for a catalogue.

Each is given as a simulation would be: modes in the inertial frame, with the spins at its start.
They cover the mass ratios and spins of the region "even" of precession.py. The test sources are
fresh, and their truth is the surrogate with its own spins at 20 Hz. Needs: pip install NRSur7dq2.
"""

import argparse
from types import SimpleNamespace

import numpy as np
import precessing_setting
import precession
import setting
from NRSur7dq2 import NRSurrogate7dq2

import bilby_gprmarg as gprmarg

NAME, REGION = "NRSur7dq2", "even"


def stand_ins(count, seed):
    surrogate, rng = NRSurrogate7dq2(), np.random.default_rng(seed)
    times = np.arange(-4450.0, 98.0)
    for row in precessing_setting.sources(NAME, REGION, count, seed).itertuples():
        azimuths, spins = rng.uniform(0, 2 * np.pi, 2), []
        for size, tilt, azimuth in zip(
            (row.a_1, row.a_2), (row.tilt_1, row.tilt_2), azimuths, strict=True
        ):
            plane = np.sin(tilt) * np.array([np.cos(azimuth), np.sin(azimuth)])
            spins.append(size * np.append(plane, np.cos(tilt)))
        modes = surrogate(1 / row.mass_ratio, *spins, t=times, t_ref=times[0])
        yield gprmarg.Simulation(times, modes, row.mass_ratio, *spins, reference_time=times[0])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--sources", type=int, default=40)
    args = parser.parse_args()
    catalogue = gprmarg.Catalogue(stand_ins(args.runs, seed=21))
    region = precessing_setting.sources(NAME, REGION, 2000, 22)
    built = gprmarg.build_training_set(catalogue, setting.generator("IMRPhenomXPHM"), region)
    print(built, flush=True)
    model = gprmarg.train(built, setting.network()[0])
    print(model, flush=True)
    options = SimpleNamespace(sources=args.sources, seed=22)
    print(precession.cut(NAME, REGION, model, 0.0, options))


if __name__ == "__main__":
    main()
