"""MATLAB files that hold the variables of DDS or of SeDuMi."""

import io
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from qdds.core.problem import Problem
from qdds.errors import InputError
from qdds.formats.cells import cell_problem
from qdds.formats.limits import check_indices
from qdds.formats.matlab_check import check_matlab
from qdds.formats.sedumi import sedumi_problem

_NAMES = ("A", "At", "b", "c", "C", "K", "cons")
_OCTAVE_FORMATS = (b"# Created by Octave", b"Octave-1-")


def is_matlab(data: bytes) -> bool:
    """Whether `data` starts as a `.mat` file does."""
    starts = (b"MATLAB", *_OCTAVE_FORMATS)
    return data.startswith(starts) or data[124:128] in (b"\0\1IM", b"\1\0MI") or _is_hdf5(data)


def _is_hdf5(data: bytes) -> bool:
    """MATLAB puts a header of 512 bytes before HDF5's signature; Octave and h5py put none."""
    signed = any(data.startswith(b"\x89HDF", start) for start in (0, 512))
    return signed or data.startswith(b"MATLAB 7.3") or data[124:128] in (b"\0\2IM", b"\2\0MI")


def matlab_variables(data: bytes, names: Collection[str]) -> dict[str, Any]:
    """Return those of `names` that the contents of a `.mat` file hold."""
    if _is_hdf5(data) or data.startswith(_OCTAVE_FORMATS):
        kind = "a MATLAB v7.3 (HDF5) file" if _is_hdf5(data) else "in Octave's own format"
        raise InputError(
            f"it is {kind}, which qdds does not read; load it in MATLAB or Octave and save it "
            "again with save('problem.mat', '-v7'), or from Python with scipy.io.savemat"
        )
    return {
        name: _plain(value, name) for name, value in _load(data, names).items() if name in names
    }


def matlab_scalars(data: bytes) -> list[str]:
    """Return the names of the variables of an intact `.mat` file that are one number."""
    listed = whosmat(io.BytesIO(data))
    return [
        name for name, shape, kind in listed if shape == (1, 1) and kind in ("double", "single")
    ]


def read_matlab(data: bytes) -> Problem:
    """Read the contents of a `.mat` file as a problem."""
    found = matlab_variables(data, _NAMES)
    if "C" in found:
        found.setdefault("c", found["C"])
    if "cons" in found:
        return cell_problem(*(_variable(found, name) for name in ("c", "A", "b", "cons")))
    if "K" not in found:
        _variable(found, "cons or K")
    matrix = "At" if "At" in found else "A"
    # A cut file loses whole variables, so none is optional, though SeDuMi has defaults.
    A, b, c, K = (_variable(found, name) for name in (matrix, "b", "c", "K"))
    return sedumi_problem(A, b, c, K, matrix)


def _variable(found: dict[str, Any], name: str) -> Any:
    if name not in found:
        raise InputError(
            f"it has no variable {name}; DDS needs c, A, b and cons, and SeDuMi needs "
            "A or At, b, c and K"
        )
    return found[name]


def _load(data: bytes, names: Collection[str]) -> dict[str, Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            check_matlab(data, names)
            return loadmat(io.BytesIO(data), variable_names=list(names))
    except InputError:
        raise
    except Exception as error:  # SciPy reports a damaged file with many kinds of exception.
        raise InputError(f"the MATLAB file is truncated or damaged ({error})") from None


def _plain(value: Any, name: str) -> Any:
    """Return text as str, a struct as a dict, a cell array as an object array, and checked data."""
    if sparse.issparse(value):
        try:
            value = sparse.csc_array(value)
            check_indices(value)
        except ValueError as error:
            raise InputError(f"the sparse matrix in {name} is damaged ({error})") from None
        return value
    value = np.asarray(value)
    if value.dtype.names and value.size == 1:
        return {field: _plain(value[field].item(), name) for field in value.dtype.names}
    if value.dtype.kind == "U":
        return "".join(value.ravel())
    if value.dtype == object:
        for index in np.ndindex(value.shape):
            if value[index] is not None:
                value[index] = _plain(value[index], name)
    return value
