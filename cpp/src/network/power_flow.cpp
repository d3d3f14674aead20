#include "lmpcore/network/power_flow.hpp"

namespace lmpcore {

PowerFlow::PowerFlow(std::shared_ptr<const Network> network, const IndexVector& held)
    : point_(std::move(network), {}),
      matrices_(point_.network()),
      held_(2 * point_.network().bus_count(), false),
      jacobian_(matrices_.pattern()) {
  require_indices(held, held_.size(), "held");
  for (int i : held) held_[i] = true;
}

void PowerFlow::factorise() {
  jacobian_.coeffs() = matrices_.jacobian(point_);
  for (int j = 0; j < jacobian_.cols(); ++j) {
    for (SparseMatrix::InnerIterator it(jacobian_, j); it; ++it) {
      if (held_[it.index()] || held_[j]) it.valueRef() = it.index() == j;
    }
  }
  if (lu_) {
    lu_->refactorise(jacobian_);
  } else {
    lu_.emplace(jacobian_);
  }
}

bool PowerFlow::solve(VectorView injection, Vector& state, double tolerance, int most_iterations) {
  require_size(injection.size(), held_.size(), "the injection");
  for (int iteration = 0;; ++iteration) {
    point_.move_to(state);
    Vector mismatch = injection - point_.consumption();
    for (int i = 0; i < mismatch.size(); ++i) {
      if (held_[i]) mismatch[i] = 0;
    }
    const double error = largest(mismatch);
    if (error <= tolerance) return (state.tail(state.size() / 2).array() > 0).all();
    if (iteration >= most_iterations || error == kInfinity) return false;
    try {
      factorise();
    } catch (const SingularMatrix&) {
      return false;
    }
    state += lu_->solve(mismatch);
  }
}

}  // namespace lmpcore
