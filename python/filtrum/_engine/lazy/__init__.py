"""Recorded runs on Dask arrays. It is imported only once one has been given."""
