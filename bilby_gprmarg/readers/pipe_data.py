"""The data as bilby_pipe's generation step makes them, from local files or by simulation.

bilby_pipe falls back on data servers when a file is missing. Here that is an error instead.
"""

import copy
import tempfile
from argparse import Namespace
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import h5py
import numpy as np
from bilby.gw.detector import InterferometerList

from .noise import is_at_hand
from .pipe_settings import check_exist, files_of, locate, with_bilby_pipe
from .priors import decode_json
from .tables import read_table
from .text import FilePath, read_json, read_text

USE_DUMP = "Give the run's data dump (--data outdir/data/*_data_dump.pickle)."
_ANY_CURVE = "aLIGO_ZERO_DET_high_P_psd.txt"


@dataclass(frozen=True)
class PipeData:
    """Makes the data of the settings ``args``, which are in the file ``path``.

    ``time_fault`` says why their trigger time is not known, if it is not. ``strain`` has a file for
    each detector whose data are not to come from where the settings say.
    """

    args: Namespace
    path: FilePath
    time_fault: Exception | None
    strain: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, replaced: Collection[str] = ()) -> InterferometerList:
        """The detectors. The caller has its own noise curves for those named in ``replaced``."""
        args = copy.copy(self.args)
        with with_bilby_pipe(self.path), tempfile.TemporaryDirectory() as folder:
            self._use_local_files(args, replaced, folder)
            # The analysis itself is not set up here, so none of its files or classes is needed.
            args.outdir, args.transfer_files, args.ignore_gwpy_data_quality_check = (
                folder,
                False,
                True,
            )
            args.prior_file = args.prior_dict = args.distance_marginalization_lookup_table = None
            args.reweighting_configuration = args.extra_likelihood_kwargs = None
            args.plot_data = args.plot_spectrogram = args.plot_injection = False
            return InterferometerList(_local_input(self.strain)(args, []).interferometers)

    def _use_local_files(self, args: Namespace, replaced: Collection[str], folder: str) -> None:
        """Refuse data that cannot be made again here, and point the settings at the files found."""
        from bilby_pipe.utils import convert_detectors_input

        detectors = convert_detectors_input(args.detectors)
        simulated = args.gaussian_noise or args.zero_noise
        if args.gaussian_noise and not args.zero_noise and args.generation_seed is None:
            raise ValueError(
                f"without generation-seed, its noise cannot be drawn again. {USE_DUMP}"
            )
        if self.time_fault is not None:
            raise self.time_fault
        if not simulated:
            others = [name for name in detectors if name not in self.strain]
            remedy = f" Or give --strain. Or: {USE_DUMP}"
            args.data_dict = self._files(args, "data-dict", others, remedy) | dict(self.strain)
            if remote := [name for name in detectors if name not in args.data_dict]:
                _refuse_server(remote[0])
        noise = files_of(args.psd_dict, "psd-dict", self.path)
        own = {name: file for name, file in noise.items() if name in detectors}
        if not simulated:  # The curve does not shape the data.
            own |= dict.fromkeys(set(replaced) & set(detectors), _ANY_CURVE)
        absent = {name: file for name, file in own.items() if not is_at_hand(file)}
        check_exist(absent, "psd-dict", self.path, "" if simulated else " Or give --psd.")
        args.psd_dict = str(dict.fromkeys(detectors) | own)
        # An injection is given the nodes of its calibration prior; splines need no file otherwise.
        injected = args.injection or args.injection_dict or args.injection_file
        envelopes = {}
        if args.calibration_model is not None and (
            injected or args.calibration_model != "CubicSpline"
        ):
            files = self._files(args, "spline-calibration-envelope-dict", detectors)
            envelopes = {x: plain_envelope(file, Path(folder, x)) for x, file in files.items()}
        args.spline_calibration_envelope_dict = str(envelopes) if envelopes else None
        for name in ("gps_file", "timeslide_file", "injection_file", "numerical_relativity_file"):
            if getattr(args, name) is not None:
                setattr(args, name, locate(getattr(args, name), self.path))
        self._check_injection(args, simulated)

    def _files(self, args: Namespace, key: str, detectors: list[str], remedy: str = "") -> Any:
        files = files_of(getattr(args, key.replace("-", "_")), key, self.path)
        files = {name: file for name, file in files.items() if name in detectors}
        check_exist(files, key, self.path, remedy)
        return files

    def _check_injection(self, args: Namespace, simulated: bool) -> None:
        stated = args.injection_dict
        if args.injection_file is not None:
            check_exist(
                {"the signal": args.injection_file}, "injection-file", self.path, f" Or: {USE_DUMP}"
            )
            stated = read_text(args.injection_file)
            if Path(args.injection_file).suffix == ".json":
                read_json(args.injection_file, decode_json)  # bilby_pipe calls whatever it names.
        if args.injection and stated is None:
            raise ValueError(
                f"its injection was drawn from the prior, and is not known. {USE_DUMP}"
            )
        drawn = (
            stated is not None and not simulated and "geocent_time" not in stated.replace("-", "_")
        )
        if drawn:
            raise ValueError(
                f"its injection has a geocent_time that was drawn at random. {USE_DUMP}"
            )


def plain_envelope(path: FilePath, copy_path: Path) -> str:
    """Copy the calibration envelope in ``path`` to ``copy_path``, in the form that bilby reads."""
    table = read_table(path)
    if table.shape[1] < 7 or not np.isfinite(table.to_numpy()).all():
        raise ValueError(
            f"{path} is no calibration envelope. Each line needs seven numbers: a frequency, then "
            "the median, lower and upper values of amplitude and phase."
        )
    np.savetxt(copy_path, table.to_numpy())
    return str(copy_path)


def _refuse_server(name: str) -> NoReturn:
    raise ValueError(
        f"the data of {name} would come from a server. Download them, and give each detector's as "
        f"--strain {name}=FILE. Or: {USE_DUMP} For build, train and bias, --psd is enough."
    )


def _local_input(strain: Mapping[str, str]) -> Any:
    """bilby_pipe's generation step, which reads these files of ``strain`` and asks no server."""
    from bilby_pipe.data_generation import DataGenerationInput

    class LocalData(DataGenerationInput):
        def _gwpy_get(self, channel: str, *_: Any, **__: Any) -> NoReturn:
            _refuse_server(channel.partition(":")[0])

        _gwpy_fetch_open_data = _gwpy_get

        def get_channel_type(self, name: str) -> Any:
            stated = (self.channel_dict or {}).get(name, "GWOSC")
            if name in strain and stated == "GWOSC":  # That name stands for the server.
                return "Strain"
            return super().get_channel_type(name)

        def _gwpy_read(self, name: str, channel: str, start: float, end: float) -> Any:
            if name in strain and _is_open_data(strain[name]):
                found = _read_open_data(strain[name], name, start, end)
            else:
                found = super()._gwpy_read(name, channel, start, end)
            if found is None or not np.isfinite(found.value).all():
                raise ValueError(
                    f"{strain.get(name, 'data-dict')} has no {channel}, or a gap in it, from GPS "
                    f"{start:.1f} to {end:.1f}. Check trigger-time, channel-dict and psd-length, "
                    "or give --psd."
                )
            return found

    return LocalData


def _is_open_data(path: str) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return "strain/Strain" in file


def _read_open_data(path: str, name: str, start: float, end: float) -> Any:
    """A stretch of one of GWOSC's files, or None if it lies beyond the file's ends."""
    from gwpy.timeseries import TimeSeries

    with h5py.File(path, "r") as file:
        held = file["meta/Detector"].asstr()[()] if "meta/Detector" in file else name
    if held != name:
        raise ValueError(f"{path} holds the data of {held}, not {name}. Correct --strain.")
    series = TimeSeries.read(path, format="hdf5.gwosc")
    return series.crop(start, end) if series.span[0] <= start and end <= series.span[1] else None
