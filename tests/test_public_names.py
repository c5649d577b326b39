import subprocess
import sys

import vi2d


def test_every_public_name_is_there_and_importing_loads_no_heavy_library():
    assert {"Forecaster", "load", "register_task", "layers"} < set(vi2d.__all__)
    assert all(getattr(vi2d, name) is not None for name in vi2d.__all__)
    code = "import sys, vi2d; assert not {'torch', 'pandas', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
