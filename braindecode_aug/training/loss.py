"""Cross-entropy for plain, mixed and weighted labels."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from ..transforms.batch import is_triple


class MixedCrossEntropyLoss(nn.CrossEntropyLoss):
    """Cross-entropy of logits against plain labels or braindecode's ``(y_a, y_b, lam)``.

    For a triple, a trial's loss is ``lam * CE(y_a) + (1 - lam) * CE(y_b)``. Being a
    ``CrossEntropyLoss``, it makes skorch apply softmax in ``predict_proba``.

    Parameters
    ----------
    weight : Tensor, shape (n_classes,) | None
        Weight of each class. As in PyTorch, the mean then divides by the summed class weights.
    ignore_index : int
        Label that adds nothing to the loss.
    reduction : "mean" | "sum" | "none"
        How the trials' losses are combined.
    label_smoothing : float
        Share of each label that is spread over all classes.

    See Also
    --------
    CropCatTemporal : Returns mixed labels.
    DominanceWeighting : Adds per-trial weights.
    """

    def forward(self, input: Tensor, target: Any) -> Tensor:
        """Compute the loss.

        Parameters
        ----------
        input : Tensor, shape (n_trials, n_classes) | (n_trials, n_classes, n_crops)
            Logits. Those of a trial's crops are averaged first.
        target : Tensor, shape (n_trials,) | tuple
            Class indices, or ``(y_a, y_b, lam)``. A `lam` of shape (n_trials, 2) holds the
            factors of the two terms, which is how :class:`TrialLoader` passes per-trial weights.

        Returns
        -------
        Tensor, shape () | (n_trials,)
            The loss. Per-trial weights do not change what the mean divides by.
        """
        logits = input.mean(dim=2) if input.ndim == 3 else input
        if not is_triple(target):
            if target.shape == (len(logits), 1) != logits.shape:  # labels in a column
                target = target[:, 0]
            return super().forward(logits, target.long() if target.ndim == 1 else target)
        lam = torch.as_tensor(target[2]).to(logits)
        is_weighted = lam.ndim == 2 and lam.shape[1] == 2
        factors = lam.unbind(1) if is_weighted else (lam.flatten(), 1 - lam.flatten())
        loss, mass = logits.new_zeros(()), logits.new_zeros(())
        for labels, factor in zip(target[:2], factors, strict=True):
            labels = labels.to(logits.device, torch.int64)
            loss = loss + factor * cross_entropy(
                logits,
                labels,
                self.weight,
                ignore_index=self.ignore_index,
                reduction="none",
                label_smoothing=self.label_smoothing,
            )
            mass = mass + factor * self._class_weights(labels)
        if self.reduction == "mean":
            return loss.sum() / (self._class_weights(target[0]) if is_weighted else mass).sum()
        return loss.sum() if self.reduction == "sum" else loss

    def _class_weights(self, labels: Tensor) -> Tensor:
        counted = labels != self.ignore_index
        return counted if self.weight is None else self.weight[labels.long() * counted] * counted
