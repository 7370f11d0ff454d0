"""Reading tables and graphs from files as people's tools save them."""
