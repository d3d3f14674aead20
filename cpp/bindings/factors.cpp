#include "bindings.hpp"
#include "lmpcore/losses.hpp"
#include "lmpcore/shift_factors.hpp"

namespace lmpcore::python {
namespace {

// NumPy allocates the output, since it asks for huge pages and so fills large arrays faster.
py::object product(const SparseLU& lu, const py::object& left_matrix, const py::object& right_matrix,
                   int threads) {
  const SparseMatrix left = to_sparse(left_matrix), right = to_sparse(right_matrix);
  const bool by_rows = left.rows() <= right.cols();
  const py::ssize_t height = by_rows ? left.rows() : right.cols(),
                    width = by_rows ? right.cols() : left.rows();
  py::array_t<double> array({height, width});
  Eigen::Map<RowMatrix> out(array.mutable_data(), height, width);
  unlocked([&] { (by_rows ? shift_factors : shift_factors_transposed)(lu, left, right, out, threads); });
  return by_rows ? py::object(array) : array.attr("T");
}

}  // namespace

void bind_factors(py::module_& module) {
  py::class_<SparseLU>(module, "SparseLU")
      .def(py::init([](const py::object& matrix) {
        const SparseMatrix own = to_sparse(matrix);
        return unlocked([&] { return SparseLU(own); });
      }))
      .def("refactorise",
           [](SparseLU& lu, const py::object& matrix) {
             const SparseMatrix own = to_sparse(matrix);
             return unlocked([&] { return lu.refactorise(own); });
           })
      .def_property_readonly("entry_count", &SparseLU::entry_count)
      .def("solve", &SparseLU::solve, "rhs"_a, "transposed"_a = false, Unlocked())
      .def("shift_factors", &product, "left"_a, "right"_a, "threads"_a = 1)
      .def("reduced_hessian",
           [](const SparseLU& lu, const py::object& hessian, const py::object& columns) {
             const SparseMatrix h = to_sparse(hessian), b = to_sparse(columns);
             return unlocked([&] { return reduced_hessian(lu, h, b); });
           })
      .def("loss_factors",
           [](const SparseLU& lu, const py::object& flow, VectorView weight, VectorView flows) {
             const SparseMatrix own = to_sparse(flow);
             return unlocked([&] { return loss_factors(lu, own, weight, flows); });
           });
  module.def("kernel_name", &kernel_name);
}

}  // namespace lmpcore::python
