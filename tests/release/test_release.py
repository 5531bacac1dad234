"""What each release offered and stored, as `record.py` took it down, still works."""

import gzip
import json
import runpy
import shutil
from functools import reduce
from pathlib import Path

import pytest
from commands import run
from pytest import approx

import lattice_earley

HERE = Path(__file__).parent
RECORD = runpy.run_path(str(HERE / "record.py"))


def recorded(file):
    return [
        pytest.param(path.parent, key, value, id=f"{path.parent.name}-{key}")
        for path in sorted(HERE.glob(f"*/{file}"))
        for key, value in json.loads(path.read_text(encoding="utf-8")).items()
    ]


def holds(old, new):
    """Whether a record keeps every field of an older one. Messages may improve."""
    if isinstance(old, dict):
        return all(key == "message" or (key in new and holds(value, new[key])) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(holds, old, new))
    return new == (approx(old, abs=1e-9) if isinstance(old, float) else old)


def test_names_and_signatures():
    for case in recorded("names.json"):
        _, name, old = case.values
        *path, last = name.split(".")
        owner = reduce(getattr, path, lattice_earley)
        assert hasattr(owner, last) or last in getattr(owner, "__dataclass_fields__", ()), name
        assert path or name in lattice_earley.__all__
        if old is None:
            continue
        new = RECORD["parameters"](getattr(owner, last))
        in_order = [each[0] for each in old if each[1].startswith("POSITIONAL")]
        assert [each[0] for each in new if each[1].startswith("POSITIONAL")][: len(in_order)] == in_order, (
            name
        )
        optional = {each[0]: each[2] or each[1].startswith("VAR") for each in new}
        takes_any = any(each[1] == "VAR_KEYWORD" for each in new)
        for parameter, _, had_default in old:
            assert parameter in optional or takes_any, (name, parameter)
            assert optional.pop(parameter, True) or not had_default, (name, parameter)
        assert all(optional.values()), name


def test_flags():
    flags = RECORD["flags"]()
    for case in recorded("flags.json"):
        _, flag, (takes_value, choices) = case.values
        assert flags[flag][0] == takes_value, flag
        assert set(choices) <= set(flags[flag][1] or choices), flag


@pytest.mark.parametrize(("folder", "file", "expected"), recorded("readings.json"))
def test_stored_files_read_as_they_did(folder, file, expected):
    printed = run(*RECORD["arguments"](RECORD["STORED"][file][1], folder / file), "--json").stdout
    assert holds(expected, [json.loads(line) for line in printed.splitlines()]), printed


@pytest.mark.parametrize(("folder", "file", "expected"), recorded("finished.json"))
def test_a_half_finished_output_is_resumed(folder, file, expected, tmp_path):
    copy = Path(shutil.copy(folder / file, tmp_path))
    result = run(*RECORD["arguments"](RECORD["RESUMED_COMMAND"] + RECORD["RESUMED"][file], copy), "--resume")
    found = (gzip.decompress if file.endswith(".gz") else bytes)(copy.read_bytes()).decode()
    # Where an utterance has several lines, the last one begun is done again.
    assert "already done" in result.stderr or file in ("half.ctm", "half-ranked.txt")
    if file.endswith(".json"):
        assert holds(*([json.loads(line) for line in text.splitlines()] for text in (expected, found)))
    else:
        assert found == expected


@pytest.mark.parametrize("file", ["rescored.slf", "rescored.slf.gz", "rescored.ark"])
@pytest.mark.parametrize(
    "folder", [path.parent for path in HERE.glob("*/readings.json")], ids=lambda p: p.name
)
def test_rescored_lattices_are_resumed(folder, file, tmp_path):
    copy, third = shutil.copy(folder / file, tmp_path), tmp_path / "third.slf"
    shutil.copy(HERE / "inputs" / "first.slf", third)
    result = run(*RECORD["arguments"](RECORD["STORED"][file][0], copy), third, "--resume")
    assert "2 already done" in result.stderr
    assert [lattice.id for lattice in lattice_earley.read_lattices(copy)] == ["first", "second", "third"]
