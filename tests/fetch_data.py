"""Fetch the public data that the tests use, about 11 MB, into a folder: fetch_data.py FOLDER.

The strain is from the Gravitational Wave Open Science Center (gwosc.org), a service of the LIGO
Scientific Collaboration, the Virgo Collaboration and KAGRA. GW190412's noise curves and calibration
envelopes are LIGO and Virgo's. The simulations are those of L. London and the Cardiff group, and of
the SXS collaboration. Each file is taken at a fixed commit, and checked.
"""

import hashlib
import sys
from pathlib import Path
from urllib.parse import quote
from urllib.request import urlopen

SERVER = "https://raw.githubusercontent.com"
GWOSC = "gwosc-tutorial/LOSC_Event_tutorial/557a873b7306836faea1a321f1cd9d12745e9692"
GW190412 = "pesummary/GW190412/723b5ac20aa90126f5f8ed1d3ef30b9b852cca5c"
BAM = "llondon6/nrutils_dev/5880132998eff47ccb17912791fe8e4c4b013c08/review/data"
SXS = (
    "AnujKankani/BackwardsOneBody/1b2d8069eb1031e82d127f115d28da7ead3528a3"
    "/tests/sxs_cache/SXS:BBH:2325v3.0/Lev2:"
)
# Each file's name here, its source, and the start of its SHA-256.
FILES = [
    *(
        (f"strain/{name}-32.hdf5", f"{GWOSC}/{name}-32.hdf5", digest)
        for name, digest in (
            ("H-H1_LOSC_4_V2-1126259446", "fa170ebc577652bf"),
            ("L-L1_LOSC_4_V2-1126259446", "3fccf5c091b3542f"),
            ("H-H1_LOSC_4_V2-1135136334", "e0bffde7299ca064"),
            ("L-L1_LOSC_4_V2-1135136334", "108239444b4f603b"),
        )
    ),
    *(
        (f"{here}/GW190412_{name}", f"{GW190412}/{there}/IMRPhenomPv3HM_{name}", digest)
        for here, there, name, digest in (
            ("psd", "psds", "H1_psd.dat", "1e73e040b7284a04"),
            ("psd", "psds", "L1_psd.dat", "c320c84bc2c84615"),
            ("calibration", "calibration", "H1_cal.txt", "1f6da5e3d2e944ba"),
            ("calibration", "calibration", "L1_cal.txt", "3dbddf4e43c920aa"),
        )
    ),
    ("nr/BAM_q1.2_base_96.h5", f"{BAM}/q1.2_base_96.h5", "9bfc2e45a5f6d50f"),
    ("nr/BAM_q1.2_dc1dc2.h5", f"{BAM}/q1.2_dc1dc2.h5", "d18e339efd64f613"),
    ("nr/SXS_BBH_2325_Lev2_Strain_N2.h5", f"{SXS}Strain_N2.h5", "146995066ad3596d"),
    ("nr/SXS_BBH_2325_Lev2_Strain_N2.json", f"{SXS}Strain_N2.json", "36b5577f2e6670c7"),
    ("nr/SXS_BBH_2325_Lev2_metadata.json", f"{SXS}metadata.json", "a716e2aee75c6d51"),
]


def fetch(folder, server=SERVER):
    def is_whole(content, digest):
        return hashlib.sha256(content).hexdigest().startswith(digest)

    for name, source, digest in FILES:
        path, address = Path(folder, name), f"{server}/{quote(source)}"
        if path.exists() and is_whole(path.read_bytes(), digest):
            continue
        print(f"Fetching {name}", flush=True)
        try:
            with urlopen(address, timeout=120) as response:
                content = response.read()
        except OSError as error:
            sys.exit(f"{address} cannot be fetched ({error}). Check the network, and run it again.")
        if not is_whole(content, digest):
            sys.exit(f"{address} is not the file that the tests expect. Run it again.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


if __name__ == "__main__":
    fetch(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
