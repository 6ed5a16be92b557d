"""A file's tests can be found by its name."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
ACROSS_FILES = {"bench", "docs", "gpu", "promises", "properties"}


def test_each_test_file_mirrors_a_source_file():
    files = [path.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")]
    mirrored = [path for path in files if path.parts[0] not in ACROSS_FILES]
    assert mirrored
    sources = (path.with_name(path.name.removeprefix("test_")) for path in mirrored)
    assert [path for path in sources if not (ROOT / "jaxfactor" / path).exists()] == []
