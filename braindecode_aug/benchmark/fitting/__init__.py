"""One fit: a split through the pipeline of `decoding`, or through the adapter."""
