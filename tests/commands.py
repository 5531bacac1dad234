"""Running the command line in this process, on files made for the test."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from lattice_earley.cli import main

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared data is absent")

DRINKS = """
S -> 'a' Drink [0.75] | 'a' Size Drink [0.25]
Size -> 'large' [1]
Drink -> 'latte' [0.8] | 'mocha' [0.2]
"""

# "a latte" by two segmentations, "a mocha", and the ungrammatical "a lot", which sounds best.
ORDER = """VERSION=1.0
N=5 L=7
I=0 t=0.0
I=1 t=0.2
I=2 t=0.3
I=3 t=0.9
I=4 t=1.0
J=0 S=0 E=1 W=a a=-1
J=1 S=0 E=2 W=a a=-2
J=2 S=1 E=3 W=latte a=-3
J=3 S=2 E=3 W=latte a=-3
J=4 S=1 E=3 W=mocha a=-2
J=5 S=1 E=3 W=lot a=-1
J=6 S=3 E=4 W=!NULL a=-0.5
"""


def write(**files):
    """Files in the current folder; `g_pcfg` names `g.pcfg`."""
    for name, text in files.items():
        Path(".".join(name.rsplit("_", 1))).write_text(text, encoding="utf-8")


def run(*arguments, status=0, stdin=None):
    result = CliRunner().invoke(main, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    assert "internal error" not in result.output
    return result


def records(*arguments, **settings):
    """What `parse --json` prints, read strictly."""
    lines = run("parse", *arguments, "--json", **settings).stdout.splitlines()
    return [json.loads(line, parse_constant=pytest.fail) for line in lines]
