from . import analysis as analysis
from . import kernels as kernels
from .api.drop import drop as drop
from .api.merge import merge as merge
from .api.plan import plan as plan
from .api.replay import replay as replay
from .api.results import Results as Results
from .api.results import concat as concat
from .api.results import open as open
from .api.run import run as run
from .api.simulate import simulate as simulate
from .errors import InputError as InputError
from .errors import RunError as RunError
from .errors import StoreError as StoreError
from .inference.run import infer as infer
from .models.command.model import command as command
from .models.function.model import model as model
from .outputs.tables import array as array

__version__: str
