"""Correct and marginalize waveform error in bilby with Gaussian processes.

After Chua, Korsakova, Moore, Gair and Babak, arXiv:1912.11543. The public interface is listed in
``__init__.pyi``. Each name is imported when first used, so that the command line starts quickly.
"""

from importlib import metadata

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = metadata.version("bilby_gprmarg")
