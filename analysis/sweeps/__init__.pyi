from .averages import INTERVALS as INTERVALS
from .averages import is_proportion as is_proportion
from .averages import means as means
from .averages import shares as shares
from .mean_interval import hall_interval as hall_interval
from .scaling import ScalingFit as ScalingFit
from .scaling import fit_scaling as fit_scaling
from .sobol import Sensitivity as Sensitivity
