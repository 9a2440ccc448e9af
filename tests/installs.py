"""``python -m tests.installs`` runs the README's example from a wheel, an sdist and a git URL.

Each goes into a fresh environment outside the checkout. The git URL installs the last commit.
"""

import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

if __name__ == "__main__":
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for command in (["build", "--release"], ["sdist"]):
            subprocess.run([sys.executable, "-m", "maturin", *command, "--out", folder], cwd=ROOT, check=True)
        # The two builds from source share their compiled dependencies.
        environment = {**os.environ, "MPLBACKEND": "agg", "CARGO_TARGET_DIR": str(folder / "target")}
        sources = [*folder.glob("*abi3*.whl"), *folder.glob("*.tar.gz"), f"git+{ROOT.as_uri()}"]
        assert len(sources) == 3
        for at, source in enumerate(sources):
            venv.create(folder / str(at), with_pip=True)
            python = folder / str(at) / ("Scripts" if os.name == "nt" else "bin") / "python"
            for arguments in (["-m", "pip", "install", "--quiet", source], ["-c", example]):
                subprocess.run([python, *arguments], cwd=folder, env=environment, check=True)
            print(f"ok: {source}", flush=True)
