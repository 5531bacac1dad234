"""Pictures of lattices, trees and automata."""
