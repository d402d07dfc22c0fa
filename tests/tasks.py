"""A task for Dask's workers, which cannot import a test module."""

import os
import sys
import time
from pathlib import Path

from cosim import InputError


def obey(order):
    if order == "die":
        os._exit(1)
    if order == "exit":
        sys.exit(3)
    if order == "refuse":
        raise InputError("not like this")
    if order == "wait":
        Path(f"waiting-{os.getpid()}").touch()
        time.sleep(3600)
    return os.getpid()
