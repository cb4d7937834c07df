"""The whole calibration. To add a row, add a `Case` to one of these modules."""

from ecosweep.studies.calibration import abundances, diversity, laws, sweeps

CASES = (*sweeps.cases(), *laws.cases(), *abundances.cases(), *diversity.cases())
