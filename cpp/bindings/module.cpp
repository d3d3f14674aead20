#include "bindings.hpp"

namespace lmpcore::python {

IndexVector to_indices(const Indices& array) {
  const char kind = array.dtype().kind();
  if (array.ndim() != 1 || (kind != 'i' && kind != 'u'))
    throw py::type_error("expected a vector of integers");
  if (py::isinstance<py::array_t<int>>(array)) return array.cast<IndexVector>();
  const py::array_t<std::int64_t> converted(array);
  const auto wide = converted.unchecked<1>();
  IndexVector narrow(wide.size());
  for (int i = 0; i < narrow.size(); ++i) {
    if ((narrow[i] = static_cast<int>(wide(i))) != wide(i)) throw py::value_error("an index is too large");
  }
  return narrow;
}

SparseMatrix to_sparse(const py::object& matrix) {
  if (!py::hasattr(matrix, "tocsc")) throw py::type_error("expected a SciPy sparse matrix");
  const py::object columns = matrix.attr("tocsc")();
  const auto [height, width] = columns.attr("shape").cast<std::pair<int, int>>();
  const IndexVector start = to_indices(columns.attr("indptr")), row = to_indices(columns.attr("indices"));
  const py::array data = columns.attr("data");
  if (data.dtype().kind() == 'c') throw py::type_error("expected a real matrix");
  const Vector values = data.cast<Vector>();
  require_size(start.size(), width + 1, "indptr");
  require_size(values.size(), row.size(), "data");
  require_indices(row, height, "indices");
  require_indices(start, row.size() + 1, "indptr");
  if (start[0] != 0 || !std::is_sorted(start.begin(), start.end()))
    throw py::value_error("indptr must rise from 0");
  SparseMatrix out(height, width);
  out.resizeNonZeros(start[width]);
  std::copy(start.begin(), start.end(), out.outerIndexPtr());
  std::copy_n(row.data(), start[width], out.innerIndexPtr());
  std::copy_n(values.data(), start[width], out.valuePtr());
  if (columns.attr("has_canonical_format").cast<bool>()) return out;
  std::vector<Triplet> entries;
  for (int j = 0; j < width; ++j) {
    for (int p = start[j]; p < start[j + 1]; ++p) entries.emplace_back(row[p], j, values[p]);
  }
  out.setFromTriplets(entries.begin(), entries.end());
  return out;
}

std::vector<Limit> to_limits(const LimitArray& array) {
  if (array.ndim() != 1) throw py::value_error("limits must be a vector");
  return {array.data(), array.data() + array.size()};
}

}  // namespace lmpcore::python

PYBIND11_MODULE(_core, module) {
  using namespace lmpcore;
  using namespace lmpcore::python;
  module.doc() = "The arithmetic of lmpcore, in per unit. Private: see _core.pyi.";
  PYBIND11_NUMPY_DTYPE(Limit, kind, element, sign, slack, bound, penalty);
  module.attr("LIMIT") = py::dtype::of<Limit>();
  py::register_exception<SingularMatrix>(module, "SingularMatrix", PyExc_ArithmeticError);
  bind_network(module);
  bind_factors(module);
  bind_flat(module);
  bind_ac(module);
  bind_dispatch(module);
}
