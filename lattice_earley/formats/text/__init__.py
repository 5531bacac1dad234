"""Sentences, n-best lists, transcripts, trees and dictionaries."""
