"""Where installed `mmf` commands find their entry point."""

from mmf_plugin.command.cli import main

__all__ = ["main"]
