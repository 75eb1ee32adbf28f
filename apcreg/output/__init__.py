"""How results are shown: summaries, frames with notes, CSV files, units and the names of strata."""
