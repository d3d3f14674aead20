#include <cstdlib>
#include <memory>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "bindings.hpp"
#include "lmpcore/algebra/condensed_inverse.hpp"
#include "lmpcore/algebra/shift_factors.hpp"
#include "lmpcore/network/losses.hpp"

namespace lmpcore::python {
namespace {

// NumPy allocates the output, since it asks for huge pages and so fills large arrays faster.
template <class Fill>
py::array filled(py::ssize_t height, py::ssize_t width, Fill fill) {
  py::array_t<double> array({height, width});
  Eigen::Map<RowMatrix> out(array.mutable_data(), height, width);
  unlocked([&] { fill(out); });
  return array;
}

py::object product(const SparseLU& lu, const SparseMatrix& left, const SparseMatrix& right, int threads) {
  if (left.rows() <= right.cols()) {
    return filled(left.rows(), right.cols(),
                  [&](auto& out) { shift_factors(lu, left, right, out, threads); });
  }
  auto fill = [&](auto& out) { shift_factors_transposed(lu, left, right, out, threads); };
  return filled(right.cols(), left.rows(), fill).attr("T");
}

// On whole huge pages if it is large, since faults on fresh pages are half the time of a whole matrix.
py::array_t<double> zeros(py::ssize_t height, py::ssize_t width) {
  constexpr std::size_t kHugePage = 2 << 20;
  const std::size_t size = sizeof(double) * height * width, page = size < 4 * kHugePage ? 64 : kHugePage;
  const std::size_t whole = (size + page - 1) / page * page;
  std::size_t space = whole + page;
  void* start = std::calloc(space, 1);
  if (!start) {
    PyErr_Format(PyExc_MemoryError, "no memory for a matrix of %zd by %zd; ask for some rows at a time",
                 height, width);
    throw py::error_already_set();
  }
  const py::capsule owner(start, [](void* block) { std::free(block); });
  std::align(page, whole, start, space);
#ifdef MADV_HUGEPAGE
  if (page == kHugePage) madvise(start, whole, MADV_HUGEPAGE);
#endif
  return py::array_t<double>({height, width}, static_cast<double*>(start), owner);
}

using Operand = CondensedInverse::Operand;

py::object condensed_product(const CondensedInverse& inverse, const Operand& left, const Operand& right,
                             int threads) {
  const Eigen::Index height = left.matrix().rows(), width = right.matrix().cols();
  if (!inverse.pays(height, width)) return product(inverse.factors(), left.matrix(), right.matrix(), threads);
  py::array_t<double> array = zeros(height, width);
  Eigen::Map<RowMatrix> out(array.mutable_data(), height, width);
  unlocked([&] { inverse.multiply(left, right, out, threads); });
  return array;
}

}  // namespace

void bind_factors(py::module_& module) {
  module.def("whole_steps", [](VectorView values, int most) {
    const double step = largest(values) / most;
    if (!std::isfinite(step) || most <= 0)
      throw std::invalid_argument("the values must be finite, and the steps positive");
    // Adding this much rounds a number to a whole one, which any processor can do to several at once.
    constexpr double kRounder = 0x1.8p52;
    const double per_step = step > 1e-300 ? 1 / step : 0;
    IndexVector counts(values.size());
    for (int i = 0; i < counts.size(); ++i)
      counts[i] = static_cast<int>(values[i] * per_step + kRounder - kRounder);
    return std::make_pair(step, std::move(counts));
  });
  py::class_<SparseLU>(module, "SparseLU")
      .def(py::init([](const py::object& matrix, bool twins) {
             const SparseMatrix own = to_sparse(matrix);
             return unlocked([&] { return SparseLU(own, twins); });
           }),
           "matrix"_a, "twins"_a = false)
      .def("refactorise",
           [](SparseLU& lu, const py::object& matrix) {
             const SparseMatrix own = to_sparse(matrix);
             return unlocked([&] { return lu.refactorise(own); });
           })
      .def_property_readonly("entry_count", &SparseLU::entry_count)
      .def("solve", &SparseLU::solve, "rhs"_a, "transposed"_a = false, Unlocked())
      .def(
          "shift_factors",
          [](const SparseLU& lu, const py::object& left, const py::object& right, int threads) {
            return product(lu, to_sparse(left), to_sparse(right), threads);
          },
          "left"_a, "right"_a, "threads"_a = 1)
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
  py::class_<Operand>(module, "Operand");
  py::class_<CondensedInverse>(module, "CondensedInverse")
      .def(py::init<const SparseLU&>(), py::keep_alive<1, 2>())
      .def(
          "operand",
          [](const CondensedInverse& inverse, const py::object& matrix) {
            return Operand(inverse, to_sparse(matrix));
          },
          py::keep_alive<0, 1>())
      .def("shift_factors", &condensed_product, "left"_a, "right"_a, "threads"_a = 1);
  module.def("kernel_name", &kernel_name);
}

}  // namespace lmpcore::python
