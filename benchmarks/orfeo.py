"""Orfeo ToolBox, run as its users would. It is no dependency of Stillscene."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support.scenes import read_tiff, write_tiff


def orfeo(image: np.ndarray, name: str, looks: float, radius: int = 3) -> tuple[np.ndarray, float]:
    """The result of Orfeo ToolBox's Despeckle, and its CPU time less that of a run on a tiny image."""
    if not shutil.which("otbcli_Despeckle"):
        sys.exit("this benchmark needs Orfeo ToolBox: on Debian, install otb-bin")
    options = ["-filter", name, f"-filter.{name}.rad", str(radius)]
    options += [] if name == "frost" else [f"-filter.{name}.nblooks", str(looks)]
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for pixels in image[:16, :16], image:
            files = ["-in", str(write_tiff(Path(folder, "in.tif"), pixels)), "-out", f"{folder}/out.tif"]
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run(
                ["otbcli_Despeckle", *files, *options],
                check=True,
                capture_output=True,
                env=os.environ | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "1"},
            )
            seconds.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
        return read_tiff(Path(folder, "out.tif")), seconds[1] - seconds[0]
