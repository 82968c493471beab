from .adapters import BIDSFolder as BIDSFolder
from .adapters import EpochsFolder as EpochsFolder
from .reading import read_trials as read_trials
from .simulated import SimulatedMotorImagery as SimulatedMotorImagery
from .simulated import simulate_epochs as simulate_epochs
