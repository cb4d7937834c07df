from .histogram import HistogramFit as HistogramFit
from .histogram import fit_histogram as fit_histogram
