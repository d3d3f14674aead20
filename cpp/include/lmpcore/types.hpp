// Types and argument checks shared by the whole core. Everything is in per unit and radians.
#pragma once

#include <Eigen/Core>
#include <Eigen/SparseCore>
#include <complex>
#include <limits>
#include <stdexcept>
#include <string>

namespace lmpcore {

using Complex = std::complex<double>;
using Vector = Eigen::VectorXd;
using IndexVector = Eigen::VectorXi;
using Matrix = Eigen::MatrixXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using SparseMatrix = Eigen::SparseMatrix<double>;
using VectorView = Eigen::Ref<const Vector>;
using RowMatrixView = Eigen::Ref<const RowMatrix>;
using Triplet = Eigen::Triplet<double>;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

// A matrix has no usable pivot.
struct SingularMatrix : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Apart from the checks, so that those are small enough to be inlined in a loop.
[[noreturn]] inline void refuse(const char* what, const char* has, Eigen::Index actual, const char* wants,
                                Eigen::Index expected) {
  throw std::invalid_argument(what + (has + std::to_string(actual)) + wants + std::to_string(expected));
}

inline void require_size(Eigen::Index actual, Eigen::Index expected, const char* what) {
  if (actual != expected) refuse(what, " has size ", actual, ", expected ", expected);
}

inline void require_index(Eigen::Index index, Eigen::Index count, const char* what) {
  if (index < 0 || index >= count) refuse(what, " holds ", index, ", which is not an index below ", count);
}

inline void require_indices(const IndexVector& indices, Eigen::Index count, const char* what) {
  for (int index : indices) require_index(index, count, what);
}

// A fixed, evenly spread number in [0, 1) for each index, for breaking ties repeatably.
inline double scatter_of(Eigen::Index index) {
  const double turns = static_cast<double>(index) * 0.6180339887498949;
  return turns - static_cast<double>(static_cast<long long>(turns));
}

// The largest magnitude; infinite if any entry is not finite, so that NaN never passes a tolerance.
double largest(const double* values, std::ptrdiff_t count);

inline double largest(VectorView values) { return largest(values.data(), values.size()); }

}  // namespace lmpcore
