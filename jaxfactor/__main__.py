"""Running the command line as `python -m jaxfactor`."""

import sys

from jaxfactor.cli.main import main

sys.exit(main())
