"""The questions put to a finished parse."""
