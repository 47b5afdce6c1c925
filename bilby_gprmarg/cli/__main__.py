"""``python -m bilby_gprmarg.cli`` is the ``gprmarg`` command."""

import sys

from . import main

if __name__ == "__main__":
    sys.exit(main())
