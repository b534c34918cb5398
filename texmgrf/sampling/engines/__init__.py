"""The engines: each is a subclass of `Chains`."""
