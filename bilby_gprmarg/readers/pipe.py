"""bilby_pipe configuration files, read by bilby_pipe's own parser and ``Input`` class.

bilby_pipe falls back on data servers when a file is missing. Here that is an error instead.
"""

import copy
import glob
import logging
import re
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from bilby.core.prior import PriorDict
from bilby.core.utils import logger
from bilby.gw.detector import InterferometerList

from .analysis import LIKELIHOOD_OPTIONS, Analysis
from .generators import GeneratorSettings
from .names import import_subclass
from .noise import Kind
from .priors import parse_priors, read_priors
from .text import FilePath, read_text

# In the order that Input's setters need them.
_SETTINGS = (
    "cosmology",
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
    "frequency_domain_source_model",
    "conversion_function",
    "generation_function",
    "reference_frame",
    "time_reference",
    "default_prior",
    "deltaT",
)
_USE_DUMP = "Give the run's result, or its data dump (--data outdir/data/*_data_dump.pickle)."


def read_pipe_file(path: FilePath) -> Analysis:
    """The analysis that a bilby_pipe file describes. Nothing is written, and nothing fetched."""
    text = read_text(path)
    with _bilby_pipe(path):
        from bilby_pipe.input import Input

        args = _parse(text, path)
        inputs = Input(args, [], print_msg=False)
        for name in _SETTINGS:
            setattr(inputs, name, getattr(args, name))
        # An event's name would be looked up at GWOSC. The error model does not need the time.
        inputs.trigger_time = _gps_time(args) or 0.0
        inputs.waveform_generator_class_ctor_args = args.waveform_generator_constructor_dict
        source_model = inputs.bilby_frequency_domain_source_model
        waveform = GeneratorSettings(
            source_model=f"{source_model.__module__}.{source_model.__name__}",
            conversion=_name(inputs.parameter_conversion),
            arguments=inputs.get_default_waveform_arguments(),
            generator_class=args.waveform_generator,
            constructor=inputs.get_default_waveform_generator_class_ctor_arguments(),
            duration=inputs.duration,
            sampling_frequency=inputs.sampling_frequency,
            start_time=inputs.start_time,
        )
        return Analysis(
            waveform=waveform,
            priors=_priors(inputs, args, path),
            bands={
                name: (inputs.minimum_frequency_dict[name], inputs.maximum_frequency_dict[name])
                for name in inputs.detectors
            },
            noise=_noise(args, path),
            data=partial(_generate_data, args, path),
            simulated=bool(args.gaussian_noise or args.zero_noise),
            options={name: getattr(args, name) for name in LIKELIHOOD_OPTIONS},
            calibration=args.calibration_model and partial(_calibration_priors, inputs, args, path),
            sampling=_sampling(inputs, args),
            generation=_name(inputs.parameter_generation),
        )


@contextmanager
def _bilby_pipe(path: FilePath) -> Iterator[None]:
    """Import bilby_pipe, hush it, and turn what it raises into an error that names the file."""
    try:
        import bilby_pipe.utils
    except ImportError as error:
        raise ValueError(f"Reading {path} needs bilby_pipe: pip install bilby_pipe.") from error
    level = bilby_pipe.utils.logger.level
    bilby_pipe.utils.logger.setLevel(level if logger.isEnabledFor(logging.INFO) else logging.ERROR)
    try:
        yield
    except FileNotFoundError:
        raise
    except Exception as error:
        plain = re.sub(r"\x1b\[\d+m", "", str(error))
        raise ValueError(f"In the bilby_pipe file {path}: {plain}") from error
    finally:
        bilby_pipe.utils.logger.setLevel(level)


def _parse(text: str, path: FilePath) -> Namespace:
    from bilby_pipe.parser import create_parser

    def refuse(message: str) -> NoReturn:
        raise ValueError(message)

    parser = create_parser(top_level=False)
    parser.error = refuse
    with tempfile.TemporaryDirectory() as folder:
        clean = Path(folder) / Path(path).name
        lines = [line.strip() for line in text.split("\n")]
        # bilby_pipe opens the file in the locale's encoding.
        clean.write_text("".join(f"{line}\n" for line in lines if line), errors="replace")
        args, unknown = parser.parse_known_args([str(clean)], env_vars={})
    known = {option for action in create_parser()._actions for option in action.option_strings}
    unknown = [x.partition("=")[0] for x in unknown if x.startswith("--")]
    if strange := [name[2:] for name in unknown if name not in known]:
        logger.warning(f"bilby_pipe does not know these settings of {path}: {', '.join(strange)}.")
    if args.detectors is None:
        raise ValueError("it names no detectors. Add a line such as 'detectors = [H1, L1]'.")
    return args


def _name(function: Any) -> str | None:
    return function and f"{function.__module__}.{function.__name__}"


def _sampling(inputs: Any, args: Namespace) -> dict[str, Any]:
    from bilby_pipe.utils import SAMPLER_SETTINGS

    defaults = copy.deepcopy(SAMPLER_SETTINGS)
    inputs.request_cpus, inputs.sampler = 1, args.sampler
    try:
        inputs.sampler_kwargs = args.sampler_kwargs
        found = {name: x for name, x in inputs.sampler_kwargs.items() if name != "npool"}
    finally:  # The setter writes one file's options into the defaults of the next.
        SAMPLER_SETTINGS.update(defaults)
    return {"sampler": args.sampler, **found}


def _calibration_priors(inputs: Any, args: Namespace, path: FilePath) -> PriorDict:
    with _bilby_pipe(path):
        for name, value in vars(args).items():
            if name.startswith(("calibration_", "spline_calibration_")):
                setattr(inputs, name, value)
        return inputs.calibration_prior


def _gps_time(args: Namespace) -> float | None:
    try:
        return float(args.trigger_time)
    except (TypeError, ValueError):
        return None


def _locate(name: str, path: FilePath) -> str:
    """A file that the configuration names: from the current folder, or else from its own."""
    beside = Path(path).parent / name
    return str(beside) if not glob.glob(name) and glob.glob(str(beside)) else name


def _files(text: str | None, key: str) -> dict[str, Any]:
    from bilby_pipe.utils import convert_string_to_dict

    files = (convert_string_to_dict(text, key) if text else None) or {}
    return {name: file for name, file in files.items() if file not in (None, "None")}


def _noise(args: Namespace, path: FilePath) -> dict[str, tuple[FilePath, Kind]]:
    files = _files(args.psd_dict, "psd-dict")
    return {name: (_locate(file, path), "psd") for name, file in files.items()}


def _priors(inputs: Any, args: Namespace, path: FilePath) -> PriorDict:
    prior_class = import_subclass(
        args.default_prior, (PriorDict,), "bilby.gw.prior", "bilby.core.prior"
    )
    inputs.prior_dict = args.prior_dict
    if inputs.prior_dict is not None:
        entries = ((name, text, "prior-dict") for name, text in inputs.prior_dict.items())
        stated = parse_priors(entries, prior_class)
    elif args.prior_file is not None:
        file = _locate(args.prior_file, path)
        if not Path(file).is_file():
            file = inputs.default_prior_files.get(args.prior_file, file)
        stated = read_priors(file, prior_class)
    else:
        stated = prior_class()
    # bilby_pipe adds the time, and moves the sky position to the reference frame.
    inputs.prior_dict = dict(stated)
    inputs.enforce_signal_duration = False
    inputs.priors.conversion_function = stated.conversion_function
    return inputs.priors


def _generate_data(args: Namespace, path: FilePath) -> InterferometerList:
    """The data as bilby_pipe's generation step makes them, from local files or by simulation."""
    args = copy.copy(args)
    with _bilby_pipe(path), tempfile.TemporaryDirectory() as folder:
        _check_local(args, path)
        from bilby_pipe.data_generation import DataGenerationInput
        from bilby_pipe.utils import convert_detectors_input

        class LocalData(DataGenerationInput):
            def _gwpy_get(self, *_: Any, **__: Any) -> NoReturn:
                raise ValueError(f"the data would come from a server. {_USE_DUMP}")

            _gwpy_fetch_open_data = _gwpy_get

        noise = {name: str(file) for name, (file, _) in _noise(args, path).items()}
        args.psd_dict = str(dict.fromkeys(convert_detectors_input(args.detectors)) | noise)
        if args.injection_file is not None:
            args.injection_file = _locate(args.injection_file, path)
        args.trigger_time = _gps_time(args) or 0.0
        args.outdir, args.idx, args.prior_file, args.transfer_files = folder, 0, None, False
        args.ignore_gwpy_data_quality_check = True
        args.plot_data = args.plot_spectrogram = args.plot_injection = False
        return InterferometerList(LocalData(args, []).interferometers)


def _check_local(args: Namespace, path: FilePath) -> None:
    """Refuse data that cannot be made again here, and point ``data-dict`` at the files found."""
    from bilby_pipe.utils import convert_detectors_input

    simulated = args.gaussian_noise or args.zero_noise
    if args.gaussian_noise and not args.zero_noise and args.generation_seed is None:
        raise ValueError(f"without generation-seed, its noise cannot be drawn again. {_USE_DUMP}")
    if _gps_time(args) is None and not (simulated and args.trigger_time is None):
        raise ValueError(f"trigger-time is not a GPS time, so the data are unknown. {_USE_DUMP}")
    if simulated:
        return
    files = _files(args.data_dict, "data-dict")
    for detector in convert_detectors_input(args.detectors):
        if detector not in files:
            raise ValueError(f"the data of {detector} would come from a server. {_USE_DUMP}")
        single = isinstance(files[detector], str)
        found = [_locate(x, path) for x in ([files[detector]] if single else files[detector])]
        if missing := [name for name in found if not glob.glob(name)]:
            raise FileNotFoundError(
                f"There is no file {missing[0]}, which data-dict in {path} names for {detector}. "
                "Correct the path, or run from the folder where bilby_pipe ran."
            )
        files[detector] = found[0] if single else found
    args.data_dict = files
