"""Repair by word edits. `chart` joins the share of the `grammar` to that of the `lattice`."""
