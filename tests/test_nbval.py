import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_a_wrong_sign_in_an_update_rule_fails_nbval(tmp_path):
    shutil.copytree(ROOT / "src/common", tmp_path / "common")
    rule = tmp_path / "common/methods/_gda.py"
    source = rule.read_text()
    assert source.count("self.lr, gradient") == 1
    rule.write_text(source.replace("self.lr, gradient", "self.lr, -gradient"))

    result = subprocess.run(
        [sys.executable, "-m", "pytest", "--nbval-lax", "-x", "notebooks/03_1d_functions.ipynb"],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert "Cell outputs differ" in result.stdout
    assert "GDA diverged" in result.stdout  # the stored line, which the wrong rule does not print
