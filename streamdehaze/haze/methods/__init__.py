"""The methods: the default in `auto`, and the published ones beside it."""
