// Dense products with a sparse inverse: X, the GSDFs, the PTDF, limit rows and the reduced Hessian.
// The inverse itself is never stored; columns are solved sixteen at a time and written out at once.
#pragma once

#include "lmpcore/algebra/sparse_lu.hpp"

namespace lmpcore {

// out = left * inverse(A) * right, with the panels shared among `threads`.
void shift_factors(const SparseLU& lu, const SparseMatrix& left, const SparseMatrix& right,
                   Eigen::Ref<RowMatrix> out, int threads = 1);

// The same product transposed, which is cheaper when `right` has fewer columns than `left` has rows.
void shift_factors_transposed(const SparseLU& lu, const SparseMatrix& left, const SparseMatrix& right,
                              Eigen::Ref<RowMatrix> out, int threads = 1);

// Z' H Z with Z = inverse(A) * columns and H symmetric.
RowMatrix reduced_hessian(const SparseLU& lu, const SparseMatrix& hessian, const SparseMatrix& columns);

// The kernel set in use: "avx2" or "baseline". The environment variable LMPCORE_KERNELS overrides it.
const char* kernel_name();

}  // namespace lmpcore
