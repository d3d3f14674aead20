#include "lmpcore/algebra/condensed_inverse.hpp"

#include <algorithm>
#include <utility>

#include "algebra/condensed_product.hpp"
#include "lmpcore/algebra/shift_factors.hpp"

namespace lmpcore {

CondensedInverse::CondensedInverse(const SparseLU& lu) : lu_(lu) {
  lu_.require_factors();
  place_ = find_mesh(lu_);
  mesh_size_ = static_cast<int>(std::count_if(place_.begin(), place_.end(), [](int at) { return at >= 0; }));
}

CondensedInverse::~CondensedInverse() = default;

bool CondensedInverse::pays(Eigen::Index rows, Eigen::Index columns) const {
  return mesh_size_ > 0 && std::min(rows, columns) >= std::max(mesh_size_, kPanelWidth);
}

void CondensedInverse::invert_mesh() const {
  const Triangle lower = mesh_of(lu_.forward(true), place_), upper = mesh_of(lu_.backward(true), place_);
  std::vector<double> inverse_pivot;
  for (int row = 0; row < lu_.size(); ++row) {
    if (place_[row] >= 0) inverse_pivot.push_back(lu_.inverse_pivot()[row]);
  }
  std::vector<Panel> inverse;
  for (int first = 0; first < mesh_size_; first += kPanelWidth) {
    Panel& panel = inverse.emplace_back(mesh_size_);
    panel.clear();
    for (int j = 0; j < std::min(kPanelWidth, mesh_size_ - first); ++j) panel.add(first + j, j, 1);
    panel.solve(lower, inverse_pivot, upper);
  }
  inverse_ = std::move(inverse);
}

void CondensedInverse::multiply(const Operand& left, const Operand& right, Eigen::Ref<RowMatrix> out,
                                int threads) const {
  if (left.owner_ != this || right.owner_ != this)
    throw std::invalid_argument("an operand of another inverse");
  require_size(left.matrix().cols(), lu_.size(), "the inner dimension");
  require_size(right.matrix().rows(), lu_.size(), "the inner dimension");
  require_size(out.rows(), left.matrix().rows(), "a column of the output");
  require_size(out.cols(), right.matrix().cols(), "a row of the output");
  if (!pays(out.rows(), out.cols())) return shift_factors(lu_, left.matrix(), right.matrix(), out, threads);
  {
    const std::lock_guard lock(preparing_);
    if (inverse_.empty()) invert_mesh();
    if (!left.as_left_) {
      Condensed rows = condense(lu_, true, place_, left.matrix().transpose());
      left.as_left_ = std::make_shared<LeftSide>(std::move(rows), lu_.inverse_pivot(), mesh_size_);
    }
    if (!right.as_right_) {
      right.as_right_ = std::make_shared<RightSide>(condense(lu_, false, place_, right.matrix()), lu_.size());
    }
  }
  write_product(*left.as_left_, inverse_, *right.as_right_, out, threads);
}

}  // namespace lmpcore
