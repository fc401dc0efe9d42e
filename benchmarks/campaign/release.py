"""Runs a command of the campaign with the first release's controller, from git's history."""

import os
import subprocess
import sys
import tarfile
from io import BytesIO
from tempfile import TemporaryDirectory

from benchmarks.campaign.data import ROOT

RELEASE = "b9379cd"


def run_released(arguments, **options):
    """`options` are those of `subprocess.run`."""
    archive = ["git", "-C", ROOT, "archive", RELEASE, "controller", "protocol"]
    packed = subprocess.run(archive, stdout=subprocess.PIPE, check=True).stdout
    with TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(packed)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        tar.extractall(folder)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join((folder, str(ROOT)))}
        command = [sys.executable, "-P", "-m", "benchmarks.campaign", *arguments]
        return subprocess.run(command, env=environment, **options)
