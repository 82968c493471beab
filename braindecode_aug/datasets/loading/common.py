"""The channels and the length that several recordings share."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from ..._core.channels import channel_key, locate_channels


def common_channels(channels: Mapping[str, Sequence[str]]) -> tuple[list[str], dict[str, str]]:
    """Intersect the channels of named recordings, in the order that most of them have.

    Also returns each channel that is lost, with the first recording that lacks it.
    """
    common = list(Counter(map(tuple, channels.values())).most_common(1)[0][0])
    for name, own in channels.items():
        if not (common := list(locate_channels(common, own))):
            raise ValueError(
                f"{name} has no good EEG channel that the others have. "
                f"Its good EEG channels: {', '.join(own) or 'none'}."
            )
    keys = {name: set(map(channel_key, own)) for name, own in channels.items()}
    seen = {channel_key(channel): channel for own in channels.values() for channel in own}
    lost = {
        seen[key]: next(name for name in channels if key not in keys[name])
        for key in seen
        if key not in map(channel_key, common)
    }
    return common, lost


def rows_of(wanted: Sequence[str], given: Sequence[str]) -> list[int]:
    """Return the position of each wanted channel among those given."""
    return list(locate_channels(wanted, given).values())


def common_length(shapes: Iterable[tuple[float, int]]) -> int | None:
    """Return the length to crop trials to, given each recording's rate and number of samples.

    One window that is resampled from different rates can be rounded to different lengths. Returns
    None for trials that differ by more than that, or in their rate.
    """
    rates, lengths = zip(*shapes, strict=True)
    is_alike = len(set(rates)) == 1 and max(lengths) - min(lengths) <= max(2, rates[0] / 50)
    return min(lengths) if is_alike else None
