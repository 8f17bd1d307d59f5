"""Local randomisation: the rows near the cutoff, taken as an experiment."""
