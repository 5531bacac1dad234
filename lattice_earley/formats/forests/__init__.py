"""Translation forests as decoders write them, read as input grammars."""
