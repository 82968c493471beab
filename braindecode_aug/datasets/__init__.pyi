from .adapters import BIDSFolder as BIDSFolder
from .adapters import EpochsFolder as EpochsFolder
from .donors import load_donors as load_donors
from .reading import read_trials as read_trials
from .simulated import SimulatedMotorImagery as SimulatedMotorImagery
from .simulated import simulate_epochs as simulate_epochs
