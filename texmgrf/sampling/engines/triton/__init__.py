"""The fused GPU engine. Only `trust.py` and `records.py` can be imported without Triton."""
