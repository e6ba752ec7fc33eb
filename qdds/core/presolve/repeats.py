"""Finds the rows of a relative entropy of vectors that repeat others."""

from dataclasses import replace

import numpy as np

from qdds.blocks.merged import Merged
from qdds.blocks.re import EntropyCones
from qdds.core.form import Form

_FEWEST_REPEATS = 100


def without_repeats(form: Form) -> Form:
    """Return the form with the first batch that has many repeats merged, if any has."""
    for place, (cones, span) in enumerate(zip(form.barriers, form.slices, strict=True)):
        if not isinstance(cones, EntropyCones) or cones.primal_dual:
            continue
        z, originals = cones.z_rows, np.arange(cones.dim)
        images = form.A[span.start + z] @ np.random.default_rng(0).normal(size=(len(form.c), 2))
        marks = np.c_[cones.owner[z], form.b[span][z], images]
        _, firsts, labels = np.unique(marks, axis=0, return_index=True, return_inverse=True)
        if len(z) - len(firsts) >= _FEWEST_REPEATS:
            originals[z] = z[firsts[labels.ravel()]]
            barriers = list(form.barriers)
            barriers[place] = merged = Merged(cones, originals)
            rows = np.r_[: span.start, span.start + merged.kept, span.stop : len(form.b)]
            return replace(form, A=form.A[rows], b=form.b[rows], barriers=barriers)
    return form
