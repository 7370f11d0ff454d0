"""From a model and its options to processors that are ready to run."""
