"""The packages of the `speech` extra, which an ordinary installation lacks."""

from importlib.util import find_spec

REMEDY = 'install the speech extra: pip install ".[speech]" in the folder of lattice-earley\'s source'


def require(*packages: str) -> None:
    """Raises ModuleNotFoundError, with the remedy."""
    if missing := [name for name in packages if find_spec(name) is None]:
        verb = "is" if len(missing) == 1 else "are"
        raise ModuleNotFoundError(f"{', '.join(missing)} {verb} missing; {REMEDY}", name=missing[0])
