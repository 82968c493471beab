"""A fitted decoder as one file of arrays and names, without code.

A file can name only estimators of a few libraries, or those that the user passes to `load`.
"""

import importlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone

from .._core.archive import NotPlainError, SettingsEncoder, flatten, pack, rebuild, require, unpack
from .._core.devices import seeded_torch
from .._core.filtering import TrialFilter, band_pass
from ..models.lookup import restore_network
from ..preprocessing import Preprocessor, info_from_plain
from ..training.known_code import ENCODER
from .components import find_model
from .ensemble import Ensemble, Voter

_LIBRARIES = ("sklearn.", "pyriemann.", "mne.decoding.", "braindecode_aug.")
_FUNCTIONS = {"band_pass": band_pass}
_KIND = "Decoder"


def describe_estimator(value: Any) -> list[Any]:
    """Return the name of an estimator's class, its settings, and what it has learned."""
    for name, function in _FUNCTIONS.items():
        if value is function:
            return [name, None, None]
    if not isinstance(value, BaseEstimator):
        raise NotPlainError(f"{value!r} cannot be saved: a saved file holds no code.")
    settings, learned = value.get_params(deep=False), {}
    for name, attribute in vars(value).items():
        # What is left out here and yet matters is noticed when the file is tried out.
        with suppress(NotPlainError):
            if name not in settings:
                flatten(attribute, {}, describe_estimator)
                learned[name] = attribute
    return [_name_of(type(value)), settings, learned]


def make_estimator(
    own: Any, name: str, settings: dict[str, Any] | None, learned: dict[str, Any] | None
) -> Any:
    """Undo :func:`describe_estimator`. `own` is a model whose classes may be named too."""
    if name in _FUNCTIONS:
        return _FUNCTIONS[name]
    estimator = _find_class(name, own)(**settings or {})
    vars(estimator).update(learned or {})
    return estimator


def _find_class(name: str, own: Any) -> type:
    parts = own.get_params(deep=True).values() if isinstance(own, BaseEstimator) else ()
    for kind in (one if isinstance(one, type) else type(one) for one in (own, *parts)):
        if _name_of(kind) == name and issubclass(kind, BaseEstimator):
            return kind
    module, _, attribute = name.rpartition(".")
    if name.startswith(_LIBRARIES) and "__" not in name:
        with suppress(ImportError, AttributeError):
            found = getattr(importlib.import_module(module), attribute)
            if isinstance(found, type) and issubclass(found, BaseEstimator):
                return found
    raise ValueError(f"The file names {name}, which this release cannot make. Pass it as model=….")


def _name_of(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def to_bytes(settings: Mapping[str, Any], lacking: Sequence[str], fitted: Ensemble) -> bytes:
    """Serialise a decoder. `lacking` lists what the file that it was loaded from could not hold."""
    arrays: dict[str, np.ndarray] = {}
    left_out = [*lacking, *(["donors"] if settings["donors"] is not None else [])]
    settings = {**settings, "model": fitted.model or settings["model"]}
    kept = {name: value for name, value in settings.items() if name not in left_out}
    if kept.get("pretrained") is not None:
        kept["pretrained"] = str(kept["pretrained"])
    if not isinstance(kept["random_state"], int | None):
        kept["random_state"] = None
    header = _encoder(None).encode(kept, arrays)
    header["missing"] = list(dict.fromkeys([*header["missing"], *left_out]))
    voters = [_describe_voter(voter) for voter in fitted.voters]
    state = vars(replace(fitted, model=None)) | {"voters": voters}
    state["preprocessor"] = fitted.preprocessor.to_plain()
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
) -> tuple[dict[str, Any], list[str], Ensemble]:
    """Return a decoder's settings, the names of those that are lacking, and its state."""
    header, arrays = unpack(content, _KIND, source)
    require(header["needed"], given, source)
    own = given.get("model")
    own = own["use"] if isinstance(own, Mapping) else own
    with seeded_torch(0):
        settings = {**_encoder(own).decode(header["settings"], arrays, skip=given), **given}
        state = rebuild(header["state"], arrays, partial(make_estimator, own))
    fitted = _from_format_1(state) if header["format"] == 1 else _from_state(state)
    voters = [_with_network(voter, settings.get("model"), source) for voter in fitted.voters]
    fitted = replace(fitted, voters=voters)
    if not np.allclose(_answer(fitted), rebuild(header["answer"], arrays), atol=2e-3):
        raise ValueError(
            f"The model that is rebuilt from {source} gives different predictions than the saved one did. "
            "Pass the same model as then, with the same releases of its libraries."
        )
    return settings, [name for name in header["missing"] if name not in given], fitted


def from_pickle_of_0_4(fitted: Any) -> Ensemble:
    """Convert the fitted state in a pickle of 0.4.0, which has the structure of format 1."""
    voters = [{name: vars(part) for name, part in vars(one).items()} for one in fitted.voters]
    parts = {name: vars(getattr(fitted, name)) for name in ("frontend", "windowing")}
    return _from_format_1(vars(fitted) | parts | {"voters": voters})


def _describe_voter(voter: Voter) -> dict[str, Any]:
    model = [dict(network.state_dict()) for network in voter.networks] or voter.model
    plain = {"preprocessor": voter.preprocessor.to_plain(), "model": model}
    return plain | {"columns": voter.columns, "is_flat": voter.is_flat}


def _from_state(state: dict[str, Any]) -> Ensemble:
    def read(part: dict[str, Any]) -> dict[str, Any]:
        return part | {"preprocessor": Preprocessor.from_plain(part["preprocessor"])}

    return Ensemble(**read(state | {"voters": [Voter(**read(one)) for one in state["voters"]]}))


def _from_format_1(state: dict[str, Any]) -> Ensemble:
    classes, old, windows = state["classes"], state["frontend"], state["windowing"]
    (names, sfreq, band), picks, unit = old["stream"], old["picks"].tolist(), old["to_microvolts"]
    info = info_from_plain({"ch_names": names or len(picks), "sfreq": sfreq, "band": band})
    amplitudes = unit * old["amplitudes"]
    preprocessor = replace(
        Preprocessor(classes, info["nchan"], 0, info, float(np.median(amplitudes[amplitudes > 0]))),
        unit=unit,
        picks=picks,
        filter=TrialFilter(old["band"], old["rate"]),
        amplitudes=amplitudes,
        reference=old["whitening"],
        alignment=old["alignment"],
    )
    voters = []
    for voter in state["voters"]:
        model = voter["model"]
        seen = model.get("signal", Preprocessor(classes, len(picks), windows["size"], None))
        seen = seen if isinstance(seen, Preprocessor) else Preprocessor.from_plain(seen)
        seen = replace(seen, window=windows["size"], stride=windows["stride"], **voter["scaling"])
        columns = model.get("outputs", np.arange(len(classes)))[state["columns"]]
        trained = model["module" if "module" in model else "estimator"]
        is_flat, guards = model.get("is_flat", False), model.get("guards", ())
        voters.append(Voter(seen, trained, columns, is_flat, guards))
    return Ensemble(preprocessor, voters, state["temperature"], state["augmentation"])


def _with_network(voter: Voter, model: Any, source: Any) -> Voter:
    """Rebuild the network of a voter that holds only its weights."""
    states = [voter.model] if isinstance(voter.model, dict) else voter.model
    if not isinstance(states, list):
        return voter
    found, facts = find_model(model), voter.preprocessor.model_arguments()
    networks = [restore_network(found.maker, facts, found.settings, one, source) for one in states]
    return replace(voter, model=networks)


def _answer(fitted: Ensemble) -> np.ndarray:
    """Return a decoder's probabilities for fixed noise, by which a faithful copy is recognised."""
    reference = np.asarray(fitted.preprocessor.reference)
    # Unlike that of NumPy's Generator, this stream is promised never to change.
    noise = np.random.RandomState(0).standard_normal((4, len(reference), fitted.window))
    X = (np.linalg.pinv(reference, 1e-5) @ noise).astype(np.float32)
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
