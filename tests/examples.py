"""Run the notebooks and the code of the README and docs: `python -m tests.examples [FILE ...]`.

Each file runs in a process and an empty folder of its own. Blocks marked `python` run, as do the
`jaxfactor` commands of blocks marked `sh`. What a block of Python prints must be the `output` block
that follows it, and likewise for commands that have one. mypy and pyright must accept each page.
With `--types`, only those two run. With `--update`, the pages' outputs are rewritten.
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

from tests.quick_compiling import quick_flags

ROOT = Path(__file__).parents[1]


BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```output\n(.*?)^```\n)?", re.S | re.M)
END_OF_BLOCK = "\0"
START = """
import warnings
from jaxfactor import FactorWarning
from jaxfactor.cli.main import main
"""


def code_of(block):
    """The Python that a block stands for, which is none for most shell commands."""
    language, text, _ = block.groups()
    if language == "python":
        # A block headed by a path belongs in the package, where tests/docs puts it.
        return "" if text.startswith("# jaxfactor/") else text
    lines = [line for line in text.splitlines() if line.startswith("jaxfactor ")]
    return "".join(f"assert main({shlex.split(line)[1:]}) == 0\n" for line in lines)


def blocks_of(path):
    return [block for block in BLOCK.finditer(path.read_text("utf-8")) if code_of(block)]


def run(script):
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"MPLBACKEND": "agg", "XDG_CACHE_HOME": folder}
        command = [sys.executable, "-c", script]
        return subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)


def problem_in_notebook(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    done = run("\n".join("".join(x["source"]) for x in cells if x["cell_type"] == "code"))
    return done.stderr[-3000:] if done.returncode else None


def problem_in_page(path):
    blocks, page = blocks_of(path), path.read_text("utf-8")
    strict = "warnings.simplefilter('error', FactorWarning)\n"
    parts = (f"{code_of(block)}print({END_OF_BLOCK!r}, end='')\n" for block in blocks)
    done = run(START + strict + "".join(parts))
    if done.returncode:
        return done.stderr[-3000:]
    outputs = done.stdout.split(END_OF_BLOCK)[:-1]
    for block, printed in reversed(list(zip(blocks, outputs, strict=True))):
        language, text, shown = block.groups()
        printed = "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
        if printed == (shown or "") or (language == "sh" and shown is None):
            continue
        if "--update" not in sys.argv:
            return f"shows\n{shown}but prints\n{printed}"
        whole = f"```{language}\n{text}```\n" + f"\n```output\n{printed}```\n" * bool(printed)
        page = page[: block.start()] + whole + page[block.end() :]
        path.write_text(page, "utf-8")
    return None


def passes(path):
    problem = problem_in_notebook(path) if path.suffix == ".ipynb" else problem_in_page(path)
    print(f"{path.name}: {problem or 'ok'}", flush=True)
    return problem is None


def types_pass(paths):
    """Check each page as one script, whose lines have the page's numbers."""
    with tempfile.TemporaryDirectory() as folder:
        scripts = []
        for path in paths:
            page, script = path.read_text("utf-8"), ""
            for block in blocks_of(path):
                if block[1] == "python":
                    lines_before = page[: block.start(2)].count("\n")
                    script += "\n" * (lines_before - script.count("\n")) + block[2]
            if script:
                scripts.append(Path(folder, path.stem.replace("-", "_") + "_md.py"))
                scripts[-1].write_text(script, "utf-8")
        mypy = ["mypy", "--allow-untyped-defs", "--check-untyped-defs", "--follow-imports=silent"]
        checkers = [mypy, ["pyright", "--pythonpath", sys.executable]] if scripts else []
        runs = [subprocess.run([sys.executable, "-m", *x, *scripts], cwd=ROOT) for x in checkers]
    return all(done.returncode == 0 for done in runs)


if __name__ == "__main__":
    everything = [ROOT / "README.md", *ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("docs/**/*.md")]
    named = [Path(word) for word in sys.argv[1:] if not word.startswith("--")]
    files = [path for path in named or everything if path.suffix == ".ipynb" or blocks_of(path)]
    typed = types_pass(files)
    os.environ["JAX_PLATFORMS"] = "cpu"  # The pages show a CPU's output.
    os.environ["XLA_FLAGS"] = quick_flags()
    with ThreadPoolExecutor(2) as pool:
        ran = [] if "--types" in sys.argv else list(pool.map(passes, files))
    sys.exit(not (typed and all(ran)))
