"""What each command does with one utterance, in whichever process runs it."""
