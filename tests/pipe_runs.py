"""bilby_pipe's own steps, in this process: the reference for what we rebuild from its files."""

import shlex
from argparse import Namespace
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.utils.meta_data import global_meta_data

from bilby_gprmarg.cli import create_parser
from bilby_gprmarg.cli.inputs import read_analysis
from bilby_gprmarg.cli.likelihood import priors_to_sample, stock_likelihood
from bilby_gprmarg.cli.models import both_models
from bilby_gprmarg.cli.network import read_network
from bilby_gprmarg.readers.cosmology import using

GPS = 1126259462.4
PRIOR = {
    "chirp_mass": "Uniform(minimum=28, maximum=32)",
    "mass_ratio": 0.8,
    "chi_1": 0.0,
    "chi_2": 0.0,
    "luminosity_distance": 1500.0,
    "theta_jn": 0.6,
    "psi": 0.5,
    "ra": 1.9,
    "dec": -1.2,
    "phase": "Uniform(minimum=0, maximum=2 * np.pi, boundary='periodic')",
}
SETTINGS = {
    "label": "event",
    "outdir": "out",
    "detectors": "[H1]",
    "sampling_frequency": 512,
    "trigger_time": GPS,
    "gaussian_noise": True,
    "n_simulation": 1,
    "generation_seed": 1,
    "waveform_approximant": "IMRPhenomD",
    "enforce_signal_duration": False,
    "transfer_files": False,
    "prior_file": "event.prior",
}


def write_ini(prior=(), **settings):
    """event.ini and event.prior, on simulated data. An entry of None is left out."""
    for path, entries in (("event.prior", PRIOR | dict(prior)), ("event.ini", SETTINGS | settings)):
        lines = [f"{name} = {value}\n" for name, value in entries.items() if value is not None]
        Path(path).write_text("".join(lines))


def prepare(index=0, extension="hdf5"):
    """The likelihood and priors that bilby_pipe would sample, and the dump and result it leaves.

    The result has draws from the prior for its samples.
    """
    from bilby_pipe.data_analysis import DataAnalysisInput, create_analysis_parser
    from bilby_pipe.data_generation import DataGenerationInput, create_generation_parser
    from bilby_pipe.job_creation.bilby_pipe_dag_creator import get_trigger_time_list
    from bilby_pipe.main import Input, parse_args

    with using(None):
        args, _ = parse_args(["event.ini"], create_generation_parser())
        top = Input(args, [], print_msg=False)
        for name in ("trigger_time", "gps_file", "gps_tuple", "duration", "post_trigger_duration"):
            setattr(top, name, getattr(args, name))
        top.gaussian_noise, top.zero_noise = args.gaussian_noise, args.zero_noise
        top.n_simulation = args.n_simulation
        job = ["--idx", str(index), "--trigger-time", str(get_trigger_time_list(top)[index])]
        generation = DataGenerationInput(
            *parse_args(["event.ini", *job], create_generation_parser())
        )
        generation.save_data_dump()
        dump = "out/data/event_data_dump.pickle"
        job = DataAnalysisInput(
            *parse_args(["event.ini", "--data-dump-file", dump], create_analysis_parser())
        )
        likelihood, sampled = job.get_likelihood_and_priors()
        sampled.convert_floats_to_delta_functions()
        samples = pd.DataFrame(sampled.sample(12))
        values = [likelihood.log_likelihood_ratio(row) for row in samples.to_dict("records")]
        meta_data = {"likelihood": likelihood.meta_data, "global_meta_data": global_meta_data}
        bilby.core.result.Result(
            label="event",
            outdir="out/result",
            sampler="dynesty",
            priors=sampled,
            posterior=samples.assign(log_likelihood=values),
            search_parameter_keys=sampled.non_fixed_keys,
            log_noise_evidence=likelihood.noise_log_likelihood(),
            meta_data=job.meta_data | meta_data,
        ).save_to_file(extension=extension)
    return Namespace(
        likelihood=likelihood,
        priors=job.priors,
        samples=samples,
        values=np.array(values),
        dump=dump,
        result=f"out/result/event_result.{extension}",
    )


def rebuild(options, table="table.npz"):
    """What ``gprmarg run`` makes of these options, with its likelihood at any samples."""
    accurate = "" if "--accurate " in options else "--accurate IMRPhenomXAS"
    arguments = create_parser().parse_args(shlex.split(f"run {accurate} {options}"))
    with using(None):
        analysis = read_analysis(arguments)
        slow, fast = both_models(arguments, analysis)
        priors = priors_to_sample(analysis)
        network = read_network(arguments, analysis, fast, with_data=True)
        stock = stock_likelihood(analysis, priors.copy(), network, fast.create(), table)
        cosmology = bilby.gw.cosmology.get_cosmology()

    def values(samples):
        with using(cosmology):
            return np.array([stock.log_likelihood_ratio(row) for row in samples.to_dict("records")])

    return Namespace(**locals())


def write_metafile(own, hdf5=True, config=None):
    """A file as the catalogues release them, with two analyses. PESummary itself writes it."""
    from pesummary.gw.file.formats.bilby import Bilby
    from pesummary.gw.file.formats.pesummary import write_pesummary
    from pesummary.gw.file.psd import PSD
    from pesummary.utils.samples_dict import MultiAnalysisSamplesDict

    labels = ("C01:Fast", "C01:Other")
    renamed = own.samples.rename(columns={"chi_1": "spin_1z"})
    samples = {
        x: (renamed + i).assign(log_likelihood=own.values).to_dict("list")
        for i, x in enumerate(labels)
    }
    noise = own.likelihood.interferometers[0].power_spectral_density
    psds = {"H1": PSD(np.transpose([noise.frequency_array, noise.psd_array]))}
    settings = config or Bilby.load_file(own.result, disable_prior=True).config
    summary = {"sampler": {}, "meta_data": {"f_ref": 35.0, "f_low": 18.0}}
    write_pesummary(
        MultiAnalysisSamplesDict(samples),
        filename="release.h5" if hdf5 else "release.json",
        hdf5=hdf5,
        psd=dict.fromkeys(labels, psds),
        approximant=dict.fromkeys(labels, "IMRPhenomD"),
        priors={"analytic": dict.fromkeys(labels, {x: str(p) for x, p in own.priors.items()})},
        file_kwargs=dict.fromkeys(labels, summary),
        config=[settings] * len(labels),
    )
