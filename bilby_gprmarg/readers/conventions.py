"""A binary's samples in bilby's names, from LALInference's, PyCBC's or those of GWTC-1."""

import numpy as np
import pandas as pd

# Lower case, since the codes disagree on that too.
_NAMES = {
    "mass_1": ("m1", "mass1", "m1_detector_frame_msun"),
    "mass_2": ("m2", "mass2", "m2_detector_frame_msun"),
    "chirp_mass": ("mc", "mchirp", "chirpmass"),
    "mass_ratio": ("q",),
    "symmetric_mass_ratio": ("eta",),
    "luminosity_distance": ("dist", "distance", "luminosity_distance_mpc", "distance_maxl"),
    "cos_theta_jn": ("costheta_jn",),
    "iota": ("inclination", "incl"),
    "phase": ("phi_orb", "phiorb", "coa_phase", "phase_maxl"),
    "psi": ("polarisation", "polarization"),
    "ra": ("rightascension", "right_ascension"),
    "dec": ("declination",),
    "geocent_time": ("time", "tc", "time_maxl"),
    "phi_12": ("phi12",),
    "lambda_tilde": ("lambdat",),
    "delta_lambda_tilde": ("dlambdat",),
    "reference_frequency": ("f_ref", "fref"),
    "log_likelihood": ("logl", "loglr", "loglikelihood"),
}
_OF_EACH_BODY = {
    "a_{}": ("a{}", "a_spin{}", "spin{}", "spin{}_a"),
    "tilt_{}": ("tilt{}", "tilt_spin{}", "spin{}_polar"),
    "cos_tilt_{}": ("costilt{}",),
    "phi_{}": ("phi{}", "spin{}_azimuthal"),
    "spin_{}x": ("a{}x", "spin{}x"),
    "spin_{}y": ("a{}y", "spin{}y"),
    "spin_{}z": ("a{}z", "spin{}z"),
    "lambda_{}": ("lambda{}",),
}
_NAMES |= {
    name.format(body): tuple(alias.format(body) for alias in aliases)
    for name, aliases in _OF_EACH_BODY.items()
    for body in "12"
}
_MASSES = ("mass_1", "chirp_mass")


def has_masses(names: list[str]) -> bool:
    """Whether these columns give a binary's masses, under any code's names."""
    known = {*_MASSES, *(alias for name in _MASSES for alias in _NAMES[name])}
    return any(_plain(name) in known for name in names)


def in_bilby_names(table: pd.DataFrame) -> pd.DataFrame:
    """The table with bilby's columns added, if another code wrote it. Its own columns stay."""
    if not has_masses(list(table)) or set(_MASSES) & set(table):
        return table
    lower = {_plain(name): name for name in table}
    found = {}
    for name, aliases in _NAMES.items():
        if known := [lower[alias] for alias in (name, *aliases) if alias in lower]:
            found[name] = table[known[0]].to_numpy(dtype=float)
    columns = pd.DataFrame(found, index=table.index)
    _complete_masses(columns)
    for body in "12":
        _complete_spin(columns, body)
    if "cos_theta_jn" in columns and "theta_jn" not in table:
        columns["theta_jn"] = np.arccos(columns["cos_theta_jn"].clip(-1, 1))
    elif "iota" in columns and "theta_jn" not in table and "tilt_1" not in columns:
        columns["theta_jn"] = columns["iota"]  # Without precession, J lies along L.
    if {"phi_1", "phi_2"} <= set(columns) and "phi_12" not in columns:
        columns["phi_12"] = (columns["phi_2"] - columns["phi_1"]) % (2 * np.pi)
    _heavier_first(columns)
    return pd.concat([table.drop(columns=columns.columns, errors="ignore"), columns], axis=1)


def _plain(name: str) -> str:
    return "_".join(name.lower().split())


def _complete_masses(columns: pd.DataFrame) -> None:
    """Keep the component masses alone, since PyCBC's q is the inverse of the others'."""
    if "mass_1" not in columns and "chirp_mass" in columns:
        if "mass_ratio" in columns:
            ratio = np.minimum(columns["mass_ratio"], 1 / columns["mass_ratio"])
        elif "symmetric_mass_ratio" in columns:
            spread = np.sqrt((1 - 4 * columns["symmetric_mass_ratio"]).clip(0))
            ratio = (1 - spread) / (1 + spread)
        else:
            return
        columns["mass_1"] = columns["chirp_mass"] * (1 + ratio) ** 0.2 / ratio**0.6
        columns["mass_2"] = columns["mass_1"] * ratio
    if {"mass_1", "mass_2"} <= set(columns):
        masses = columns[["mass_1", "mass_2"]]
        columns["mass_ratio"] = masses.min(axis=1) / masses.max(axis=1)
        columns["chirp_mass"] = masses.prod(axis=1) ** 0.6 / masses.sum(axis=1) ** 0.2


def _complete_spin(columns: pd.DataFrame, body: str) -> None:
    """A magnitude with a tilt, or else an aligned component, which LALInference calls a1 too."""
    size, tilt = f"a_{body}", f"tilt_{body}"
    x, y, z = (f"spin_{body}{axis}" for axis in "xyz")
    if tilt not in columns and f"cos_{tilt}" in columns:
        columns[tilt] = np.arccos(columns[f"cos_{tilt}"].clip(-1, 1))
    elif tilt not in columns and {x, y, z} <= set(columns) and columns[[x, y]].any(axis=None):
        in_plane = np.hypot(columns[x], columns[y])
        columns[size] = np.hypot(in_plane, columns[z])
        columns[tilt] = np.arctan2(in_plane, columns[z])
        columns[f"phi_{body}"] = np.arctan2(columns[y], columns[x]) % (2 * np.pi)
    if tilt not in columns and (z in columns or size in columns):
        columns[f"chi_{body}"] = columns[z if z in columns else size]
        if size in columns:
            del columns[size]


def _heavier_first(columns: pd.DataFrame) -> None:
    """bilby's body 1 is the heavier. Swapping the two turns the orbit by half a turn."""
    if not {"mass_1", "mass_2"} <= set(columns):
        return
    rows = columns["mass_2"] > columns["mass_1"]
    for first in [name for name in columns if "_1" in name and name != "phi_12"]:
        if (second := first.replace("_1", "_2")) in columns:
            columns.loc[rows, [first, second]] = columns.loc[rows, [second, first]].to_numpy()
    for name, sign, turn in (("phase", 1, np.pi), ("phi_12", -1, 0)):
        if name in columns:
            columns.loc[rows, name] = (sign * columns.loc[rows, name] + turn) % (2 * np.pi)
