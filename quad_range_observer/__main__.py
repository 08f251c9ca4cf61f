"""`python -m quad_range_observer` is `quad-range-observer`."""

import sys

from quad_range_observer.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
