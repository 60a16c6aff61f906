"""CASA's tools, loaded so that they download nothing and leave no log file."""

import os
import sys
import warnings
from importlib import import_module
from pathlib import Path
from types import ModuleType


def import_casa(name: str = "casatools") -> ModuleType:
    """Import casatools or casatasks. A program that already has CASA keeps its own settings."""
    if "casatools" not in sys.modules:
        _configure()
        sink = import_module("casatools").logsink(os.devnull)
        sink.setglobal(True)
        # CASA prints each exception as well as raising it, and we word our own message.
        sink.filterMsg("Exception Reported")
    with warnings.catch_warnings():
        # Compiling CASA's own sources gives dozens of these.
        for category in (SyntaxWarning, DeprecationWarning):
            warnings.simplefilter("ignore", category)
        return import_module(name)


def _configure() -> None:
    config = vars(import_module("casaconfig.config"))
    config.update(
        measures_auto_update=False,
        data_auto_update=False,
        skipnetworkcheck=True,
        casaconfig_verbose=0,
        logfile=os.devnull,
    )
    if not (config["measurespath"] and Path(config["measurespath"], "geodetic").is_dir()):
        data = import_module("casadata").datapath
        config.update(measurespath=data, datapath=[data])
