"""What a trained network attends to, and how far its confidence can be believed."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor, nn

from .._core.confidence import expected_calibration_error, reliability
from .._core.labels import check_labels, encode_labels
from .._core.trials import Trials
from ..decoding.decoder import Decoder
from ..decoding.signal import FilteredTrials
from ..preprocessing import even_stride
from .palette import GREY, MARKERS, PALETTE, legend_below, plain
from .style import panels, read_signals


def plot_grad_cam(
    model: Any,
    trial: Any,
    mixed: Any = None,
    classes: Any = None,
    *,
    layer: nn.Module | None = None,
    info: mne.Info | None = None,
    sfreq: float | None = None,
) -> Figure:
    """Plot when each class's evidence lies in a trial, by Grad-CAM.

    Parameters
    ----------
    model : Decoder | AugmentedEEGClassifier | torch.nn.Module
        A fitted decoder or classifier, or a network that maps trials to logits.
    trial : array-like, shape (n_channels, n_times)
        The trial, in the unit that a bare network was trained on.
    mixed : array-like, shape (n_channels, n_times) | None
        The same after mixing, as by CropCat. It is then the one explained, and its changes are marked.
    classes : list | None
        The classes to explain: labels, or output indices for a bare network. None is all.
    layer : torch.nn.Module | None
        A layer whose output has filters on its second axis and time on its longest later one.
        None takes the last batch norm.
    info : mne.Info | None
        Names and rate of the channels. None takes those of the classifier's Epochs.
    sfreq : float | None
        Sampling rate in Hz, without `info`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    voter = model.fitted_.voters[0] if isinstance(model, Decoder) else None
    network = voter.networks[-1] if voter and voter.networks else getattr(model, "module_", model)
    both = np.stack([np.asarray(trial), np.asarray(trial if mixed is None else mixed)])
    if not isinstance(network, nn.Module):
        raise TypeError(
            "model must be a torch module, or a fitted classifier or decoder with one, "
            f"got {type(model).__name__}."
        )
    signal = model.fitted_.preprocessor if voter else getattr(model, "signal_", None)
    signals = read_signals(both, None, info or getattr(signal, "info", None), sfreq)
    layer = layer or _last_norm(network)
    if voter is not None:
        trials = Trials(both[1:], info=info, tmin=None)
        maps, probability = _decoder_grad_cam(model, network, layer, trials)
    else:
        x = torch.tensor(both[1:]).float() if signal is None else model.get_dataset(both[1:]).X
        maps, probability = _grad_cam(network, layer, x)
    names = np.asarray(getattr(model, "classes_", np.arange(len(maps))))
    shown = np.arange(len(maps))
    if classes is not None:
        shown = encode_labels(check_labels(classes), names, "classes")

    picks, changed = signals.pick(None), ~np.isclose(signals.X[0], signals.X[1], rtol=1e-5, atol=0)
    heights = [1] * len(picks) + [2]
    figure, grid = panels(None, (9, 6), len(heights), 1, sharex=True, height_ratios=heights)
    times, explained, lower = signals.times, signals.X[1], grid[-1]
    for axes, channel in zip(grid[:-1], picks, strict=True):
        axes.set_ylim(1.1 * np.abs(explained[picks]).max() * np.array([-1, 1]))
        axes.plot(times, explained[channel], color=GREY, linewidth=0.7)
        axes.plot(times, np.where(changed[channel], explained[channel], np.nan), "k", linewidth=0.9)
        axes.set_ylabel(f"{plain(signals.ch_names[channel])} (µV)")
    for axes, where in zip(grid, [*changed[picks], changed.any(axis=0)], strict=True):
        band = {"transform": axes.get_xaxis_transform(), "color": GREY, "alpha": 0.2, "lw": 0}
        axes.fill_between(times, 0, 1, where, label="pasted in" if where.any() else None, **band)
    for i in shown:
        label = f"{plain(names[i])}, probability {probability[i]:.2f}"
        lower.plot(times, maps[i] / (maps.max() or 1), color=PALETTE[i % len(PALETTE)], label=label)
    lower.set(xlabel="Time (s)", ylabel="Grad-CAM (relative)", xlim=times[[0, -1]], ylim=(0, 1.05))
    legend_below(figure, lower)
    return figure


def plot_reliability(
    y: Any, probabilities: Any, classes: Any = None, *, n_bins: int = 10, axes: Any = None
) -> Figure:
    """Plot accuracy against confidence. Below the diagonal, a model is overconfident.

    Parameters
    ----------
    y : array-like, shape (n_trials,)
        True labels of held-out trials.
    probabilities : array-like, shape (n_trials, n_classes) | dict
        From ``predict_proba``, or several of those by name.
    classes : array-like, shape (n_classes,) | None
        The label of each column. None takes the sorted labels of `y`.
    n_bins : int
        Number of equal bins of confidence.
    axes : matplotlib.axes.Axes | list of two | None
        Where to draw the curve and, given two, the counts. None opens a new figure.

    Returns
    -------
    matplotlib.figure.Figure
    """
    labels = check_labels(y)
    known = np.unique(labels) if classes is None else check_labels(classes)
    codes = encode_labels(labels, known)
    named = probabilities if isinstance(probabilities, Mapping) else {"Model": probabilities}
    n_panels = 1 if isinstance(axes, Axes) else 2
    figure, grid = panels(axes, (5.5, 6.5), n_panels, 1, sharex=True, height_ratios=(3, 1))
    upper = grid[0]
    upper.plot([0, 1], [0, 1], ":", color=GREY)
    for i, (name, values) in enumerate(named.items()):
        p = np.asarray(values, dtype=float)
        if p.shape != (len(codes), len(known)) or not np.allclose(p.sum(axis=1), 1, atol=1e-2):
            raise ValueError(
                f"probabilities must have shape {len(codes), len(known)} and rows that sum to 1."
            )
        confidence, correct = p.max(axis=1), p.argmax(axis=1) == codes
        sure, right, counts = reliability(confidence, correct, n_bins)
        error = expected_calibration_error(confidence, correct, n_bins)
        style = {"color": PALETTE[i % len(PALETTE)], "marker": MARKERS[i % len(MARKERS)]}
        upper.plot(sure, right, label=f"{plain(name)}, calibration error {error:.3f}", **style)
        for lower in grid[1:]:
            lower.plot(sure, counts, **style)
    upper.set(ylabel="Accuracy (share correct)", xlim=(1 / len(known) - 0.02, 1.01), ylim=(0, 1.02))
    upper.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    for lower in grid[1:]:
        lower.set(ylabel="Trials", ylim=0)
    grid[-1].set_xlabel("Confidence (probability of the predicted class)")
    return figure


def _last_norm(network: nn.Module) -> nn.Module:
    kinds = (nn.BatchNorm1d, nn.BatchNorm2d)
    norms = [module for module in network.modules() if isinstance(module, kinds)]
    if not norms:
        raise ValueError(
            "The network has no batch normalisation layer. Select a layer with the argument layer."
        )
    return norms[-1]


def _decoder_grad_cam(
    decoder: Decoder, network: nn.Module, layer: nn.Module, trial: Trials
) -> tuple[np.ndarray, np.ndarray]:
    """Average the maps of a trial's windows, and return them at the trial's own samples."""
    own = decoder.fitted_.preprocessor
    voter = decoder.fitted_.voters[0]
    size = decoder.fitted_.window
    probability = decoder.predict_proba(trial)[0]
    filtered = FilteredTrials.of(own, trial, decoder.window_)
    X = voter.preprocessor.scale(own.to_microvolts(filtered.X, filtered.unit_factor()))
    X = np.pad(X, ((0, 0), (0, 0), (0, max(0, size - X.shape[2]))), "edge")
    total, counts = np.zeros((len(probability), X.shape[2])), np.zeros(X.shape[2])
    for start in range(0, X.shape[2] - size + 1, even_stride(X.shape[2], size)):
        window = slice(start, start + size)
        maps, _ = _grad_cam(network, layer, torch.tensor(X[..., window]))
        total[:, window] += maps[voter.columns]
        counts[window] += 1
    samples = np.arange(trial.shape[2])
    first, *_, last = samples[own.find_samples(trial, decoder.window_)]
    seen = np.linspace(first, last, X.shape[2])
    resampled = [np.interp(samples, seen, of_class, 0, 0) for of_class in total / counts.clip(1)]
    return np.array(resampled), probability


def _grad_cam(network: nn.Module, layer: nn.Module, x: Tensor) -> tuple[np.ndarray, np.ndarray]:
    """Return each class's map over time, of shape (n_classes, n_times), and its probability.

    braindecode's own layer_grad_cam stretches a map to channels by samples whichever of its
    axes is time, which is wrong for the shallow and deep networks.
    """
    outputs: list[Tensor] = []
    was_training = network.training
    hook = layer.register_forward_hook(lambda _, __, output: outputs.append(output))
    with hook, torch.enable_grad():
        logits = network.eval()(x.to(next(network.parameters()).device).requires_grad_())[0]
        contrasts = logits - logits.mean()
        gradients = [torch.autograd.grad(c, outputs[0], retain_graph=True)[0] for c in contrasts]
        slopes = torch.cat(gradients)
    network.train(was_training)
    later = list(range(2, slopes.ndim))
    maps = (slopes.mean(dim=later, keepdim=True) * outputs[0]).sum(dim=1, keepdim=True).relu()
    time = max(later, key=lambda axis: maps.shape[axis])
    over_time = maps.movedim(time, -1).flatten(1, -2).mean(dim=1, keepdim=True)
    stretched = nn.functional.interpolate(over_time, x.shape[2], mode="linear")[:, 0]
    return stretched.detach().cpu().numpy(), logits.softmax(dim=0).detach().cpu().numpy()
