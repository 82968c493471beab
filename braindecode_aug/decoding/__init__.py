"""The one pipeline from trials to labels, which users keep and the benchmark scores."""
