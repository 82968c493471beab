"""Find test trials that share signal with training trials."""
