import os
import subprocess
import sys


def test_a_table_with_a_dash_is_printed_on_a_terminal_that_knows_only_ascii(tmp_path):
    night = tmp_path / "no-rem.txt"
    night.write_text("W\n" * 10 + "N2\n" * 30)
    line = [sys.executable, "-m", "hypnolab", "statistics", night, "--out", tmp_path / "out"]
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    printed = subprocess.run(line, env=environment, capture_output=True, text=True, check=True).stdout
    assert "15.0" in printed
