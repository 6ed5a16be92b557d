"""Run the notebooks and the code of the README and docs: `python -m tests.examples [FILE ...]`.

Each file runs in a process and a folder of its own, which holds the files that the docs read.
Blocks marked `python` run, as do the `jaxfactor` commands of blocks marked `sh`.
"""

import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.data import labelled, simulated
from tests.quick_compiling import quick_flags

ROOT = Path(__file__).parents[1]


def code_of(path):
    text = path.read_text()
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    blocks = []
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.S | re.M):
        commands = [
            shlex.split(line, comments=True)
            for line in block.splitlines()
            if line.startswith("jaxfactor ")
        ]
        blocks += (
            [block]
            if language == "python"
            else [f"assert main({own[1:]}) == 0" for own in commands]
        )
    return blocks


def write_inputs(folder):
    returns = labelled(simulated(300, 32, k=3))
    returns.to_csv(folder / "returns.csv")
    labelled(simulated(300, 2, k=3), "M").to_csv(folder / "factors.csv")
    french = labelled(simulated(300, 2, k=3), "M").assign(RF=0.2)
    french.to_csv(folder / "french.csv")
    (french[["RF"]] * 12).rename(columns={"RF": "yield"}).to_csv(folder / "bills.csv")
    table = (
        returns.rolling(12, 1).mean().stack().rename_axis(["date", "asset"]).to_frame("momentum")
    )
    table.assign(sector=["oil", "tech"] * (len(table) // 2)).to_csv(folder / "characteristics.csv")
    (folder / "weights.csv").write_text("asset,weight\nA0,0.6\nA1,0.4\n")


def passes(path):
    script = "\n".join(["from jaxfactor.cli.main import main", *code_of(path)])
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        settings = os.environ | {"MPLBACKEND": "agg", "XDG_CACHE_HOME": folder}
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=folder, env=settings, capture_output=True, text=True
        )
    print(f"{path.name}: {'ok' if done.returncode == 0 else done.stderr[-3000:]}", flush=True)
    return done.returncode == 0


if __name__ == "__main__":
    everything = [ROOT / "README.md", *ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("docs/**/*.md")]
    files = [path for path in [*map(Path, sys.argv[1:])] or everything if code_of(path)]
    os.environ["XLA_FLAGS"] = quick_flags()
    with ThreadPoolExecutor(2) as pool:
        sys.exit(not all(list(pool.map(passes, files))))
