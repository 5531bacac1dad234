"""From the INPUT arguments of a command to utterances."""
