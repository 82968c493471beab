"""The channels and the length that several recordings share."""

from collections import Counter
from collections.abc import Iterable, Sequence

from ..._core.channels import channel_key, locate_channels
from ..._core.timing import same_rate


def common_channels(
    recordings: Sequence[tuple[str, Sequence[str]]], advice: str = ""
) -> tuple[list[str], dict[str, str]]:
    """Intersect the channels of named recordings, in the order that most of them have.

    Also returns each channel that is lost, with the first recording that lacks it. `advice` ends
    the error for recordings that share no channel.
    """
    common = list(Counter(tuple(own) for _, own in recordings).most_common(1)[0][0])
    for name, own in recordings:
        if not (common := list(locate_channels(common, own))):
            raise ValueError(
                f"{name} has no good EEG channel that the others have. "
                f"Its good EEG channels: {', '.join(own) or 'none'}. {advice}".strip()
            )
    keys = [(name, set(map(channel_key, own))) for name, own in recordings]
    seen = {channel_key(channel): channel for _, own in recordings for channel in own}
    kept = set(map(channel_key, common))
    lost = {
        channel: next(name for name, own in keys if key not in own)
        for key, channel in seen.items()
        if key not in kept
    }
    return common, lost


def costly_recordings(recordings: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """Return the few recordings whose missing channels cost the others half or more of theirs."""
    keys = [(name, set(map(channel_key, own))) for name, own in recordings]
    counts = Counter(key for _, own in keys for key in own)
    usual = {key for key, count in counts.items() if 2 * count >= len(keys)}
    n_shared = sum(counts[key] == len(keys) for key in usual)
    # Those that lack most go first, until the rest share more than half.
    costly, lost = [], set[str]()
    for name, own in sorted(keys, key=lambda one: len(usual - one[1])):
        if 2 * len(lost | (usual - own)) >= len(usual) > n_shared:
            costly.append(name)
        else:
            lost |= usual - own
    return list(dict.fromkeys(costly)) if len(costly) < len(keys) else []


def rows_of(wanted: Sequence[str], given: Sequence[str]) -> list[int]:
    """Return the position of each wanted channel among those given."""
    return list(locate_channels(wanted, given).values())


def common_length(shapes: Iterable[tuple[float, int]]) -> int | None:
    """Return the length to crop trials to, given each recording's rate and number of samples.

    One window that is resampled from different rates can be rounded to different lengths. Returns
    None for trials that differ by more than that, or in their rate.
    """
    rates, lengths = zip(*shapes, strict=True)
    is_alike = same_rate(min(rates), max(rates)) and max(lengths) - min(lengths) <= max(
        2, rates[0] / 50
    )
    return min(lengths) if is_alike else None
