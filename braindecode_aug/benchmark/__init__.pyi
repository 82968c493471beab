from .estimate import Estimate as Estimate
from .estimate import estimate_benchmark as estimate_benchmark
from .results import Results as Results
from .results import read_results as read_results
from .run import run_benchmark as run_benchmark
from .study import Study as Study
from .study import load_study as load_study
