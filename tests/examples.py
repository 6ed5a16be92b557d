"""Run the notebooks and the code of the README and docs: `python -m tests.examples [FILE ...]`.

Each file runs in a process and a folder of its own, which holds the files that the docs read.
Blocks marked `python` run, as do the `jaxfactor` commands of blocks marked `sh`. A block marked
`output` must be what the page prints. mypy and pyright must accept each page's Python.
With `--types`, nothing is run but those two.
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


def blocks_of(path, language):
    blocks = re.findall(rf"^```{language}\n(.*?)^```", path.read_text("utf-8"), re.S | re.M)
    # A block headed by a path belongs in the package, where tests/docs puts it.
    return [block for block in blocks if not block.startswith("# jaxfactor/")]


def code_of(path):
    if path.suffix == ".ipynb":
        cells = json.loads(path.read_text("utf-8"))["cells"]
        return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    lines = "".join(blocks_of(path, "sh")).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("jaxfactor ")]
    return blocks_of(path, "python") + [f"assert main({words[1:]}) == 0" for words in commands]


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
    absent = [
        shown for shown in blocks_of(path, "output") if f"\n{shown}" not in f"\n{done.stdout}"
    ]
    if done.returncode != 0:
        verdict = done.stderr[-3000:]
    else:
        verdict = f"shows\n{absent[0]}but prints\n{done.stdout}" if absent else "ok"
    print(f"{path.name}: {verdict}", flush=True)
    return done.returncode == 0 and not absent


def types_pass(paths):
    """Check each page as one script, whose lines have the page's numbers."""
    with tempfile.TemporaryDirectory() as folder:
        scripts = []
        for path in paths:
            page, script = path.read_text("utf-8"), ""
            for block in blocks_of(path, "python"):
                script += (
                    "\n" * (page[: page.index(block)].count("\n") - script.count("\n")) + block
                )
            if script:
                scripts.append(Path(folder, path.stem.replace("-", "_") + "_md.py"))
                scripts[-1].write_text(script, "utf-8")
        mypy = ["mypy", "--allow-untyped-defs", "--check-untyped-defs"]
        checkers = [mypy, ["pyright", "--pythonpath", sys.executable]] if scripts else []
        runs = [subprocess.run([sys.executable, "-m", *x, *scripts], cwd=ROOT) for x in checkers]
    return all(done.returncode == 0 for done in runs)


if __name__ == "__main__":
    everything = [ROOT / "README.md", *ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("docs/**/*.md")]
    named = [Path(word) for word in sys.argv[1:] if word != "--types"]
    files = [path for path in named or everything if code_of(path)]
    typed = types_pass(files)
    os.environ["XLA_FLAGS"] = quick_flags()
    with ThreadPoolExecutor(2) as pool:
        ran = [] if "--types" in sys.argv else list(pool.map(passes, files))
    sys.exit(not (typed and all(ran)))
