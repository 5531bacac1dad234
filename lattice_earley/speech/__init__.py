"""What speech users ask of a parse: slots, confidence, rescored lattices, error rates and tuning."""
