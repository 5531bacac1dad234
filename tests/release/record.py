"""Record what a release offers and stores: with that release installed, `python record.py FOLDER`."""

import inspect
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import click

import lattice_earley
from lattice_earley.cli import main

INPUTS = Path(__file__).resolve().parent / "inputs"
SENTENCES = "{inputs}/sentences.txt"
LATTICES = "{inputs}/first.slf {inputs}/second.slf"

# The command that writes each file, and the one that must go on reading it as it did.
STORED = {
    "converted.pcfg": ("convert {inputs}/orders.jsgf {file}", "parse {file} " + SENTENCES),
    "induced.pcfg": ("induce {inputs}/trees.mrg -o {file}", "parse {file} " + SENTENCES),
    "trained.pcfg": (f"train {{inputs}}/orders.jsgf {SENTENCES} -o {{file}}", "parse {file} " + SENTENCES),
    "joint.pcfg": (
        "intersect {inputs}/orders.jsgf {inputs}/first.slf -o {file}",
        "parse {file} " + SENTENCES,
    ),
    **{
        name: (
            f"rescore {{inputs}}/orders.jsgf {LATTICES} -o {{file}} {options}",
            f"parse {{inputs}}/orders.jsgf {{file}} --nbest 9 {options.replace('--posteriors', '')}",
        )
        for name, options in [
            ("rescored.slf", ""),
            ("rescored.slf.gz", ""),
            ("posteriors.slf", "--posteriors"),
            ("rescored.ark", ""),
            ("numbered.ark", "--symbols {inputs}/words.txt"),
            ("rescored.far", ""),
        ]
    },
    "converted.fst": ("convert {inputs}/first.slf {file}", "parse {inputs}/orders.jsgf {file} --nbest 9"),
    "converted.fst.txt": ("convert {inputs}/first.slf {file}", "parse {inputs}/orders.jsgf {file} --nbest 9"),
}
# Each is cut off within its third line.
RESUMED = {
    "half.txt": "",
    "half.gz": "",
    "half.json": "--json",
    "half.ctm": "--output-format ctm",
    "half.trn": "--output-format trn",
    "half-ranked.txt": "--nbest 2",
}
RESUMED_COMMAND = f"parse {{inputs}}/orders.jsgf {LATTICES} {SENTENCES} -o {{file}} "


def arguments(command, file):
    return [part.format(inputs=INPUTS, file=file) for part in shlex.split(command)]


def run(command, file):
    call = [sys.executable, "-m", "lattice_earley", *arguments(command, file)]
    return subprocess.run(call, check=True, capture_output=True, text=True).stdout


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[each.name, each.kind.name, each.default is not each.empty] for each in found]


def names(documented):
    """Each public name's parameters, and those of the members that the API page mentions."""
    found = {}
    for name in lattice_earley.__all__:
        value = getattr(lattice_earley, name)
        found[name] = parameters(value) if f"{name}(" in documented or inspect.isfunction(value) else None
        for member in (
            {*dir(value), *getattr(value, "__dataclass_fields__", ())} if inspect.isclass(value) else ()
        ):
            mentioned = any(f"{before}{member}{after}" in documented for before in "`." for after in "`(")
            if mentioned and not member.startswith("_"):
                method = getattr(value, member, None)
                found[f"{name}.{member}"] = parameters(method) if inspect.isroutine(method) else None
    return dict(sorted(found.items()))


def flags():
    """For each command and flag: whether it takes a value, and its choices."""
    context = click.Context(main)
    return {
        f"{command} {flag}": [not option.is_flag, list(getattr(option.type, "choices", []))]
        for command in main.list_commands(context)
        for option in main.get_command(context, command).params
        if isinstance(option, click.Option)
        for flag in option.opts + option.secondary_opts
    }


def save(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items())
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    api_page = Path(lattice_earley.__file__).parents[1] / "docs" / "api.md"
    os.makedirs(sys.argv[1])
    os.chdir(sys.argv[1])
    save("names.json", names(api_page.read_text(encoding="utf-8")))
    save("flags.json", flags())
    readings, finished = {}, {}
    for file, (writing, reading) in STORED.items():
        run(writing, file)
        readings[file] = [json.loads(line) for line in run(reading + " --json", file).splitlines()]
    for file, options in RESUMED.items():
        run(RESUMED_COMMAND + options, file)
        finished[file] = Path(file).read_text(encoding="utf-8")
        first, second, third, *_ = finished[file].splitlines(keepends=True)
        Path(file).write_text(first + second + third[:3], encoding="utf-8")
    save("readings.json", readings)
    save("finished.json", finished)
