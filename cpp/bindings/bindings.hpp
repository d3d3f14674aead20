// What the binding files share: conversions, and one function for each topic.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <vector>

#include "lmpcore/network/limit.hpp"

namespace lmpcore::python {

namespace py = pybind11;
using namespace py::literals;

using Unlocked = py::call_guard<py::gil_scoped_release>;
using LimitArray = py::array_t<Limit, py::array::c_style>;

// Index arrays must hold integers; floats are refused, not truncated.
using Indices = py::array;
IndexVector to_indices(const Indices& array);

// From a SciPy matrix, with every index checked.
SparseMatrix to_sparse(const py::object& matrix);

std::vector<Limit> to_limits(const LimitArray& array);

template <class T>
py::array_t<T> to_array(const std::vector<T>& values) {
  return py::array_t<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

template <class Work>
auto unlocked(Work work) {
  py::gil_scoped_release release;
  return work();
}

void bind_network(py::module_& module);
void bind_factors(py::module_& module);
void bind_flat(py::module_& module);
void bind_ac(py::module_& module);
void bind_dispatch(py::module_& module);

}  // namespace lmpcore::python
