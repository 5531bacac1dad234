"""Lists that fill a grammar at run time, compiled apart from it."""
