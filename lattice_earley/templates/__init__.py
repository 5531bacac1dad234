"""Sentence templates, lowered to rules without listing their sentences."""
