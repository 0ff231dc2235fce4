from .analysis.bootstrap import Bootstrap as Bootstrap
from .analysis.comparison import Comparison as Comparison
from .analysis.fit import Fit as Fit
from .analysis.fitting import fit as fit
from .analysis.observed import life_table as life_table
from .analysis.observed import measures as measures
from .data.build import from_arrays as from_arrays
from .data.build import from_frame as from_frame
from .data.build import sample as sample
from .data.mortality_data import MortalityData as MortalityData
from .data.readers.read import read as read
from .errors import JaxmortError as JaxmortError
from .errors import JaxmortWarning as JaxmortWarning
from .models.interface import Estimate as Estimate
from .models.interface import Model as Model
from .models.laws.custom import law as law
from .models.pure import estimate as estimate
from .models.registry import model as model
from .models.registry import model_names as model_names
from .numerics.status import Status as Status

__version__: str
