"""Run each as `python -m benchmarks.NAME`. All print Markdown tables."""
