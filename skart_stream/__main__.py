"""``python -m skart_stream``, the same as ``skart-stream``."""

import sys

from skart_stream._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
