"""What users write against, and its translation to one entry point for the kernels."""
