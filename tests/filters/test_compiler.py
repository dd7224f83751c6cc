import os
import subprocess
import sys

import numpy as np

from stillscene import denoise
from tests.support.scenes import clean_scene, noisy_scene, rmse


def python(code, folder, **variables):
    run = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


def test_kernels_run_on_a_processor_without_wide_vectors(tmp_path):
    np.save(tmp_path / "in.npy", noisy_scene())
    code = "import numpy as np, stillscene; np.save('out', stillscene.denoise(np.load('in.npy'), 'nl-bayes', sigma=60))"
    python(code, tmp_path, NUMBA_CPU_NAME="generic")
    portable, native = np.load(tmp_path / "out.npy"), denoise(noisy_scene(), "nl-bayes", sigma=60)
    assert rmse(portable, clean_scene()) < 1.01 * rmse(native, clean_scene())


def test_the_cache_is_used_until_a_routine_in_another_file_changes(tmp_path):
    imports = "from stillscene.filters.simd.compiler import kernel, routine\n"
    (tmp_path / "caller.py").write_text(f"{imports}from part import part\n@kernel\ndef whole(): return part()")
    code = "from caller import whole; print(whole(), len(whole.stats.cache_hits), whole.targetoptions['nogil'])"
    for value, hits in ("1", "0"), ("1", "1"), ("2", "0"):
        (tmp_path / "part.py").write_text(f"{imports}@routine\ndef part(): return {value}")
        assert python(code, tmp_path) == [value, hits, "True"]
