"""How each kind of model is trained on scaled trials."""
