"""Choosing the compiled kernel for a plan."""

from texmgrf.sampling.chains import Chains
from texmgrf.sampling.engines.numba.scan_chains import ScanChains
from texmgrf.sampling.engines.numba.strip_chains import StripChains, suits_strips
from texmgrf.sampling.engines.numba.table_chains import TableChains
from texmgrf.sampling.plan import Plan


def numba_chains(plan: Plan) -> type[Chains]:
    """The fastest kind of chains that can run the plan."""
    if plan.is_all_tables:
        return TableChains
    return StripChains if suits_strips(plan) else ScanChains
