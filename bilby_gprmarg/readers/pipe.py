"""The analysis that bilby_pipe's settings describe, as its own ``Input`` class understands them."""

import copy
import tempfile
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bilby.core.prior import PriorDict

from .cosmology import named_cosmology
from .description import Analysis
from .generators import GeneratorSettings
from .names import import_subclass
from .pipe_data import USE_DUMP, PipeData, plain_envelope
from .pipe_likelihood import likelihood_fault, likelihood_options
from .pipe_settings import as_text, check_exist, files_of, locate, parse, with_bilby_pipe
from .priors import parse_priors, read_priors
from .tables import read_table
from .text import FilePath, read_text

# In the order that Input's setters need them.
_SETTINGS = (
    "detectors",
    "duration",
    "post_trigger_duration",
    "sampling_frequency",
    "minimum_frequency",
    "maximum_frequency",
    "reference_frequency",
    "waveform_approximant",
    "catch_waveform_errors",
    "pn_spin_order",
    "pn_tidal_order",
    "pn_phase_order",
    "pn_amplitude_order",
    "mode_array",
    "waveform_arguments_dict",
    "reference_frame",
    "time_reference",
    "default_prior",
    "deltaT",
)


def read_pipe_file(path: FilePath, trigger_time: float | None = None, index: int = 0) -> Analysis:
    """The analysis that a bilby_pipe file describes. Nothing is written, and nothing fetched.

    Parameters
    ----------
    path
        The file.
    trigger_time
        The GPS time, for a file that names an event or lists several segments.
    index
        Which of its simulations or injections to take.
    """
    text = read_text(path)
    with with_bilby_pipe(path):
        args, unknown = parse(text)
    args.idx = index
    analysis = _describe(args, unknown, path, trigger_time)
    enveloped = args.calibration_model and args.spline_calibration_envelope_dict
    if enveloped and getattr(args, "calibration_correction_type", "template") is None:
        analysis = analysis.noting(
            "Without calibration-correction-type, bilby_pipe takes the envelopes of H1, L1 and K1 "
            "to correct the data. Set it to template if the file's run took them the other way."
        )
    if unknown:
        return analysis.noting(f"bilby_pipe does not know, and ignores, {', '.join(unknown)}.")
    return analysis


def describe_settings(settings: Mapping[str, Any], path: FilePath) -> Analysis:
    """As :func:`read_pipe_file`, for the ``settings`` that the dump or result ``path`` records."""
    with with_bilby_pipe(path):
        args, unknown = parse(as_text(settings))
    return _describe(args, unknown, path, None)


def _describe(
    args: Namespace, unknown: Mapping[str, str], path: FilePath, trigger_time: float | None
) -> Analysis:
    with with_bilby_pipe(path):
        from bilby_pipe.input import Input

        inputs = Input(args, [], print_msg=False)
        inputs.cosmology = cosmology = named_cosmology(args.cosmology)
        for name in _SETTINGS:
            setattr(inputs, name, getattr(args, name))
        analysis = _trigger(args, path, trigger_time)
        inputs.trigger_time = args.trigger_time = analysis.trigger_time
        known = analysis.trigger_time is not None
        noise = files_of(args.psd_dict, "psd-dict", path)
        analysis = replace(
            analysis,
            waveform=_waveform(inputs, args),
            time_prior={inputs.time_parameter: inputs.create_time_prior()} if known else {},
            index=args.idx,
            bands={
                name: (inputs.minimum_frequency_dict[name], inputs.maximum_frequency_dict[name])
                for name in inputs.detectors
            },
            noise={name: (file, "psd") for name, file in noise.items()},
            data=PipeData(args, path, analysis.faults.get("time")),
            simulated=bool(args.gaussian_noise or args.zero_noise),
            options=likelihood_options(args, path),
            calibration=args.calibration_model and partial(_calibration_priors, inputs, args, path),
            generation=_function(args, "generation"),
            cosmology=cosmology,
        )
        faults = dict(analysis.faults)
        if fault := likelihood_fault(args, unknown, path):
            faults["likelihood"] = fault
    parts: dict[str, Any] = {}
    for part, read in (("priors", _priors), ("sampling", _sampling)):
        try:
            with with_bilby_pipe(path, cosmology):
                parts[part] = read(inputs, args, path)
        except (ValueError, FileNotFoundError) as error:
            faults[part] = error
    return replace(analysis, faults=faults, **parts)


def _trigger(args: Namespace, path: FilePath, known: float | None) -> Analysis:
    """The trigger time as bilby_pipe finds it, except that it would ask GWOSC about an event."""
    from bilby_pipe.input import Input

    stated = args.trigger_time
    if stated is not None and "GW" not in stated:
        return Analysis(trigger_time=float(stated))
    if stated is None and (args.gaussian_noise or args.zero_noise):
        return Analysis(trigger_time=0.0)
    if known is not None:
        return Analysis(trigger_time=known)
    cause = f"trigger-time = {stated} is not a GPS time, and no server is asked for one"
    if stated is None:
        file = locate(args.gps_file or "", path)
        cause = f"there is no gps-file {file}" if args.gps_file else "there is no trigger-time"
        if args.gps_tuple is not None or Path(file).is_file():
            tupled = args.gps_tuple is not None
            starts = Input.parse_gps_tuple(args.gps_tuple) if tupled else _first_column(file)
            time = float(starts[args.idx] + args.duration - args.post_trigger_duration)
            note = f"Of {len(starts)} segments, this is number {args.idx + 1}. --trigger-time or "
            notes = (f"{note}a data dump gives another.",) if len(starts) > 1 else ()
            return Analysis(trigger_time=time, notes=notes)
    fault = ValueError(f"In {path}, {cause}. Add --trigger-time GPS. Or: {USE_DUMP}")
    return Analysis(faults={"time": fault})


def _first_column(file: FilePath) -> Any:
    return read_table(file).iloc[:, 0].to_numpy()


def _waveform(inputs: Any, args: Namespace) -> GeneratorSettings:
    """Nothing is imported yet: an option may be about to replace the model."""
    inputs.waveform_generator_class_ctor_args = args.waveform_generator_constructor_dict
    model, trigger = args.frequency_domain_source_model, inputs.trigger_time
    return GeneratorSettings(
        source_model=model if "." in model else f"bilby.gw.source.{model}",
        time_domain=False,
        conversion=_function(args, "conversion"),
        arguments=inputs.get_default_waveform_arguments(),
        generator_class=args.waveform_generator,
        constructor=inputs.get_default_waveform_generator_class_ctor_arguments(),
        duration=inputs.duration,
        sampling_frequency=inputs.sampling_frequency,
        start_time=0.0 if trigger is None else inputs.start_time,
    ).on_the_full_grid()


def _function(args: Namespace, role: str) -> str | None:
    """The name of the function that bilby_pipe uses for "conversion" or "generation"."""
    named = getattr(args, f"{role}_function")
    if named is not None:
        return f"bilby.gw.conversion.identity_map_{role}" if named.lower() == "noconvert" else named
    for source, short in (("binary_neutron_star", "bns"), ("binary_black_hole", "bbh")):
        if source in args.frequency_domain_source_model:
            name = f"convert_to_lal_{source}" if role == "conversion" else f"generate_all_{short}"
            return f"bilby.gw.conversion.{name}_parameters"
    return None


def _sampling(inputs: Any, args: Namespace, path: FilePath) -> dict[str, Any]:
    from bilby_pipe.utils import SAMPLER_SETTINGS

    defaults = copy.deepcopy(SAMPLER_SETTINGS)
    inputs.request_cpus = 1
    inputs._sampler = args.sampler  # Its setter insists that the sampler is installed.
    try:
        inputs.sampler_kwargs = args.sampler_kwargs
        found = {name: x for name, x in inputs.sampler_kwargs.items() if name != "npool"}
    finally:  # The setter writes one file's options into the defaults of the next.
        SAMPLER_SETTINGS.update(defaults)
    return {"sampler": args.sampler, **found}


def _calibration_priors(inputs: Any, args: Namespace, path: FilePath) -> PriorDict:
    key = "spline-calibration-envelope-dict"
    with with_bilby_pipe(path), tempfile.TemporaryDirectory() as folder:
        files = files_of(args.spline_calibration_envelope_dict, key, path)
        files = {name: file for name, file in files.items() if name in inputs.detectors}
        check_exist(files, key, path)
        files = {name: plain_envelope(file, Path(folder, name)) for name, file in files.items()}
        settings = vars(args) | {key.replace("-", "_"): None}
        for name, value in settings.items():
            if name.startswith(("calibration_", "spline_calibration_")):
                setattr(inputs, name, value)
        inputs._spline_calibration_envelope_dict = files  # Its setter drops spaces from a path.
        try:
            return inputs.calibration_prior
        finally:
            inputs.calibration_model = None


def _priors(inputs: Any, args: Namespace, path: FilePath) -> PriorDict:
    prior_class = import_subclass(
        args.default_prior, (PriorDict,), "bilby.gw.prior", "bilby.core.prior"
    )
    inputs.prior_dict = args.prior_dict
    if inputs.prior_dict is not None:
        entries = ((name, text, "prior-dict") for name, text in inputs.prior_dict.items())
        stated = parse_priors(entries, prior_class)
    elif args.prior_file is not None:
        file = locate(args.prior_file, path)
        if not Path(file).is_file():
            file = inputs.default_prior_files.get(args.prior_file, file)
        try:
            stated = read_priors(file, prior_class)
        except FileNotFoundError as error:
            message = f"There is no file {file}, the prior-file of {path}. Give it with --prior."
            raise FileNotFoundError(message) from error
    else:
        stated = prior_class()
    # bilby_pipe adds the time, and moves the sky position to the reference frame.
    inputs.prior_dict = dict(stated)
    priors = inputs._get_priors(add_time=inputs.trigger_time is not None)
    priors.conversion_function = stated.conversion_function
    if args.calibration_model and any(name.startswith("recalib_") for name in priors):
        priors.update(_calibration_priors(inputs, args, path))  # bilby_pipe's own win.
    return priors
