"""`python -m nettwin` is the `nettwin` command."""

import sys

from nettwin._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
