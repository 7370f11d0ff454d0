"""Starting Dask clusters, and keeping actors alive on them."""
