"""The Python side of the scan kernel, which runs any field that can be compiled."""

from typing import cast

import torch
from torch import Tensor

from texmgrf.features.forms import Linear
from texmgrf.sampling.chains import Tables
from texmgrf.sampling.engines.numba.arguments import Grid, State
from texmgrf.sampling.engines.numba.chains import VectorChains, as_arrays, flat
from texmgrf.sampling.engines.numba.scan import scan_sweep
from texmgrf.sampling.engines.numba.schedule import LEAST_BAND, band_edges
from texmgrf.sampling.engines.padded import PaddedChains
from texmgrf.support.compiled import runtime


class ScanChains(VectorChains, PaddedChains):
    """Chains that are visited in reading order: an image in bands of rows, a volume in slabs."""

    def _prepare(self) -> None:
        super()._prepare()
        depth, height, _ = self.plan.lattice.sides
        reach_z, reach_y, _ = self.plan.reach.tolist()
        if depth == 1:
            self._bands = band_edges(height, max(reach_y, LEAST_BAND))
        else:
            self._bands = band_edges(depth, reach_z) * height

    def _store(self, volumes: Tensor) -> None:
        PaddedChains._store(self, volumes)
        # The fixed-point responses become doubles, because AVX2 multiplies those but not int64.
        forms = [cast(Linear, family.feature.engine_form()) for family in self.plan.linears]
        units = torch.tensor([2.0**-form.fixed.shift for form in forms], dtype=torch.float64)
        layers = self.responses.view(self.count, len(forms), self.layer)
        self.responses_in_bins = (layers * units[:, None]).flatten(1)

    def _visit(self, tables: Tables, sweeps: int, rule: int, sums: Tensor | None) -> None:
        depth, height, width = self.plan.lattice.sides
        slice_stride, row_stride, _ = self.strides
        pad_z, pad_y, pad_x = self.padding
        grid = Grid(
            depth=depth,
            height=height,
            width=width,
            first_place=pad_z * slice_stride + pad_y * row_stride + pad_x,
            slice_stride=slice_stride,
            row_stride=row_stride,
            layer=self.layer,
            periodic=self.plan.lattice.periodic,
        )
        runtime.run(
            scan_sweep,
            self.count,
            self._bands,
            grid,
            self._structure,
            State(flat(self.image), flat(self.cells), flat(self.responses_in_bins)),
            self._conditions(sums),
            as_arrays(tables),
            self._keys(sweeps),
            rule,
            self._lanes,
        )
