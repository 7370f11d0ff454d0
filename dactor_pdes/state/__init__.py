"""How a model's LPs and events lie in memory, in terms that both modes share."""
