"""`python -m jaxtag`, the same as the command `jaxtag`."""

import sys

from jaxtag.cli import main

if __name__ == "__main__":
    sys.exit(main())
