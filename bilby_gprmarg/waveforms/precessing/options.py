"""What a bilby generator's waveform arguments mean to LAL."""

from collections.abc import Mapping
from typing import Any

import lal
from bilby.gw import source


def reference_frequency(options: Mapping[str, Any]) -> float:
    """Where a generator with these waveform arguments defines its spins. The default is bilby's."""
    return float(options.get("reference_frequency", 50.0) or options.get("minimum_frequency", 20.0))


def lal_dictionary(options: Mapping[str, Any]) -> Any:
    """A new dictionary of LAL's, as bilby would make it from these waveform arguments."""
    # bilby fills a dictionary that the user gave, and takes out the options that it has used.
    orders = {f"pn_{order}_order": -1 for order in ("spin", "tidal", "phase")}
    options = {"pn_amplitude_order": 0, **orders, **options}
    given = options.get("lal_waveform_dictionary")
    options["lal_waveform_dictionary"] = lal.DictDuplicate(given) if given else lal.CreateDict()
    return source.set_waveform_dictionary(options)
