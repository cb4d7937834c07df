from .sar import SarRanking as SarRanking
from .sar import fit_sar as fit_sar
