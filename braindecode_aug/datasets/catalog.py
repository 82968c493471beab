"""MOABB's datasets and the simulated one, by name."""

import inspect

from moabb.datasets import PhysionetMI
from moabb.datasets.base import BaseDataset
from moabb.datasets.utils import dataset_list

from .._core.arguments import match_name, spelling
from .epoching.classes import split_event
from .settings import FOR_FILES, Data
from .simulated import SimulatedMotorImagery


def dataset_classes() -> dict[str, type[BaseDataset]]:
    """Map "simulated" and the name of each of MOABB's datasets to its class."""
    known = {cls.__name__: cls for cls in dataset_list if "Fake" not in cls.__name__}
    return {"simulated": SimulatedMotorImagery, **dict(sorted(known.items()))}


def make_dataset(name: str, data: Data) -> BaseDataset:
    """Build a dataset from `data.options`, such that it downloads no more than is needed."""
    if given := [key for key in FOR_FILES if getattr(data, key) is not None]:
        raise ValueError(f"data.{given[0]} is for local files, not for {name}. Leave it out.")
    cls = dataset_classes()[name]
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
    known = [p.name for p in parameters if p.kind != p.VAR_KEYWORD]
    what = f"option of {cls.__name__}"
    dataset = cls(**{match_name(what, key, known): value for key, value in data.options.items()})
    if dataset.paradigm != "imagery":
        raise ValueError(f"{name} is a {dataset.paradigm} dataset; choose one of motor imagery.")
    if isinstance(dataset, PhysionetMI) and data.events:
        wanted = {spelling(split_event(event)[1]) for event in data.events}
        if wanted <= {"lefthand", "righthand"}:
            dataset.feet_runs = []
        elif wanted <= {"hands", "feet"}:
            dataset.hand_runs = []
    return dataset
