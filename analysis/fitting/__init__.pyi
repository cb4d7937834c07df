from .fits import Fit as Fit
from .intervals import t_half_width as t_half_width
from .intervals import wilson_interval as wilson_interval
from .laws import Verdict as Verdict
from .lines import fit_lines as fit_lines
from .ranking import POOLED_CRITERIA as POOLED_CRITERIA
