"""What the benchmarks share. Contenders take turns, so that a busy machine slows them all alike."""

import importlib
import platform
import re
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from tests.support.scenes import SHARED


def study(module: str) -> Any:
    """One of the untuned kernels that speed is measured against; they lie beside the real scenes."""
    if not (SHARED / "studies").is_dir():
        sys.exit(f"this benchmark needs the studies and real scenes in {SHARED}")
    sys.path.append(str(SHARED / "studies"))
    return importlib.import_module(module)


def race(contenders: Mapping[str, Callable[[], Any]], rounds: int = 3) -> dict[str, tuple[Any, float]]:
    """Each contender's result, and its least CPU time. An untimed round compiles."""
    results = {name: contender() for name, contender in contenders.items()}
    seconds = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, contender in contenders.items():
            started = time.process_time()
            contender()
            seconds[name] = min(seconds[name], time.process_time() - started)
    return {name: (results[name], seconds[name]) for name in contenders}


def table(title: str, header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> None:
    def line(cells: Iterable[Any]) -> str:
        return "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"

    header = list(header)
    print(
        f"\n{title} ({processor()})\n", line(header), "|---" * len(header) + "|", *map(line, rows), sep="\n", flush=True
    )


def processor() -> str:
    info = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    name = re.search(r"model name\s*: (.*)", info)
    vectors = next((label for flag, label in (("avx512f", ", AVX-512"), ("avx2", ", AVX2")) if flag in info), "")
    return (name[1] if name else platform.machine()) + vectors
