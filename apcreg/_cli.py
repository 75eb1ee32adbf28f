"""The entry point that installed ``apcreg`` scripts import."""

from apcreg.cli._main import main

__all__ = ["main"]
