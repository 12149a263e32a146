"""`python -m mmf_plugin` is the `mmf` command."""

import sys

from mmf_plugin.command.cli import main

if __name__ == "__main__":
    sys.exit(main())
