"""A fitted decoder as one file of arrays and names, without code."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import mne
import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone

from .._core.archive import pack, unpack
from .._core.devices import seeded_torch
from .._core.serialization import NotPlainError, SettingsEncoder, flatten, rebuild, require
from ..models.lookup import build_model
from ..models.preparation import mark_as_prepared
from ..training.known_code import ENCODER
from ..training.signal import SignalFormat
from .estimator_state import describe_estimator, make_estimator
from .fitting import Fitted, Windowing
from .frontend import Frontend, Stream
from .lookup import find_model
from .pipeline import Scaling, Voter
from .trainers.network import TrainedNetwork
from .trainers.scikit import TrainedEstimator

_KIND = "Decoder"


def to_bytes(settings: Mapping[str, Any], lacking: Sequence[str], fitted: Fitted) -> bytes:
    """Serialise a decoder. `lacking` lists what the file that it was loaded from could not hold."""
    arrays: dict[str, np.ndarray] = {}
    left_out = [*lacking, *(["donors"] if settings["donors"] is not None else [])]
    kept = {name: value for name, value in settings.items() if name not in left_out}
    if not isinstance(kept["random_state"], int | None):
        kept["random_state"] = None
    header = _encoder(None).encode(kept, arrays)
    header["missing"] = list(dict.fromkeys([*header["missing"], *left_out]))
    frontend = {**vars(fitted.frontend), "stream": tuple(fitted.frontend.stream)}
    state = {
        **vars(fitted),
        "frontend": frontend,
        "windowing": vars(fitted.windowing),
        "voters": [_describe_voter(voter) for voter in fitted.voters],
    }
    try:
        header["state"] = flatten(state, arrays, describe_estimator)
    except NotPlainError as error:
        raise _unsaveable(error) from None
    header["answer"] = flatten(_answer(fitted), arrays)
    # The file is tried out: first by itself, and then with the user's own model.
    for needed in ([], ["model"]):
        content = pack(_KIND, {**header, "needed": needed}, arrays)
        try:
            from_bytes(content, "the file", {name: settings[name] for name in needed})
            return content
        except Exception as error:  # A constructor may fail in any way.
            cause = error
    raise _unsaveable(cause)


def from_bytes(
    content: bytes, source: Any, given: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str], Fitted]:
    """Return a decoder's settings, the names of those that are lacking, and its state."""
    header, arrays = unpack(content, _KIND, source)
    require(header["needed"], given, source)
    own = given.get("model")
    own = own["use"] if isinstance(own, Mapping) else own
    with seeded_torch(0):
        settings = {**_encoder(own).decode(header["settings"], arrays, skip=given), **given}
        state = rebuild(header["state"], arrays, partial(make_estimator, own))
        frontend = Frontend(**{**state["frontend"], "stream": Stream(*state["frontend"]["stream"])})
        voters = [_make_voter(one, settings.get("model"), source) for one in state["voters"]]
    parts = {"frontend": frontend, "windowing": Windowing(**state["windowing"]), "voters": voters}
    fitted = Fitted(**{**state, **parts})
    if not np.allclose(_answer(fitted), rebuild(header["answer"], arrays), atol=2e-3):
        raise ValueError(
            f"The model that is rebuilt from {source} gives other answers than the saved one did. "
            "Pass the same model as then, with the same releases of its libraries."
        )
    return settings, [name for name in header["missing"] if name not in given], fitted


def _describe_voter(voter: Voter) -> dict[str, Any]:
    model = dict(vars(voter.model))
    if isinstance(voter.model, TrainedNetwork):
        model |= {"module": dict(voter.model.module.state_dict())}
        del model["guards"]
        model["signal"] = voter.model.signal.to_plain()
    return {"scaling": vars(voter.scaling), "model": model}


def _make_voter(described: dict[str, Any], setting: Any, source: Any) -> Voter:
    scaling, model = Scaling(**described["scaling"]), described["model"]
    if "estimator" in model:
        return Voter(scaling, TrainedEstimator(**model))
    signal, component = SignalFormat.from_plain(model["signal"]), find_model(setting)
    facts = {**signal.model_arguments(), "n_times": model["crop_size"] or signal.n_times}
    module = build_model(component.maker, facts, component.settings)
    try:
        module.load_state_dict(model["module"])
    except RuntimeError as error:
        raise ValueError(f"The weights in {source} do not fit this model: {error}") from None
    mark_as_prepared(module)
    crops = (model["crop_size"], model["crop_stride"])
    return Voter(scaling, TrainedNetwork(module.eval(), signal, model["outputs"], *crops))


def _answer(fitted: Fitted) -> np.ndarray:
    """Return a decoder's probabilities for fixed noise, by which a faithful copy is recognised."""
    frontend = fitted.frontend
    shape = (4, len(frontend.picks), fitted.windowing.size)
    # Unlike that of NumPy's Generator, this stream is promised never to change.
    noise = np.random.RandomState(0).standard_normal(shape)
    X = (np.linalg.pinv(np.asarray(frontend.whitening), 1e-5) @ noise).astype(np.float32)
    with mne.use_log_level("error"):
        return softmax(fitted.logits(X), axis=2)


def _encoder(own: Any) -> SettingsEncoder:
    """Return the classifier's encoder, extended to unfitted scikit-learn estimators."""

    def describe(value: Any) -> list[Any]:
        is_estimator = isinstance(value, BaseEstimator)
        return describe_estimator(clone(value)) if is_estimator else ENCODER.describe(value)

    def make(*named: Any) -> Any:
        return ENCODER.make(*named) if len(named) == 2 else make_estimator(own, *named)

    return SettingsEncoder(describe, make)


def _unsaveable(cause: Exception) -> TypeError:
    return TypeError(f"This model cannot be saved without code ({cause}). Use pickle for it.")
