"""``python -m apcreg``."""

import sys

from apcreg._cli import main

if __name__ == "__main__":
    sys.exit(main())
