#include "lmpcore/dispatch/reduced_qp.hpp"

#include <algorithm>

namespace lmpcore {
namespace {

// Each is well to the safe side of its counterpart in the search for degenerate multipliers.
constexpr double kNearBound = 1e-7, kIndependent = 1e-4;
constexpr std::size_t kMostTestedRows = 60;

// Whether rows are clearly independent on the variables that have a one in `movable`, by Gram and Schmidt.
bool are_independent(std::vector<Vector> rows, const Vector& movable) {
  for (std::size_t i = 0; i < rows.size(); ++i) {
    const double length = std::max(rows[i].norm(), 1e-3);
    rows[i].array() *= movable.array();
    for (std::size_t k = 0; k < i; ++k) rows[i] -= rows[i].dot(rows[k]) * rows[k];
    if (!(rows[i].norm() > kIndependent * length)) return false;
    rows[i].normalize();
  }
  return true;
}

}  // namespace

ReducedQp::ReducedQp(std::vector<Stage*> stages, Vector weights) {
  require_size(weights.size(), stages.size(), "weights");
  for (Stage* stage : stages) {
    if (!stage) throw std::invalid_argument("a stage is missing");
    parts_.push_back({*stage, weights[parts_.size()], count_, output_count_});
    count_ += stage->count(), output_count_ += stage->place_.size();
  }
  table_rows_.resize(count_, 0), solver_ = ActiveSet(count_);
}

void ReducedQp::extend(const Table& table, const std::vector<std::pair<IndexVector, SparseMatrix>>& flows) {
  const int known = table_size(), width = static_cast<int>(table.transposed.rows());
  require_size(flows.size(), parts_.size(), "the list of flows");
  if (table.size() < known || width < output_count_) throw std::invalid_argument("the table is too small");
  // For a variable its place among v, or -1. For a flow its interval, and its place among that one's.
  std::vector<std::pair<int, int>> places(width, {-1, -1});
  for (std::size_t t = 0; t < parts_.size(); ++t) {
    const Part& part = parts_[t];
    for (int j = 0; j < part.stage.free_.size(); ++j)
      places[part.first_output + part.stage.free_[j]].second = part.first + j;
    require_indices(flows[t].first, width, "the flows' columns");
    require_size(flows[t].second.rows(), flows[t].first.size(), "the list of gradients");
    for (int k = 0; k < flows[t].first.size(); ++k) places[flows[t].first[k]] = {t, k};
  }
  std::vector<Triplet> entries;
  std::vector<std::vector<Triplet>> on_flows(parts_.size());
  for (int i = 0; i < table.size(); ++i) {
    for (SparseMatrix::InnerIterator it(i < known ? table_rows_ : table.transposed, i); it; ++it) {
      const auto [t, at] = i < known ? std::pair<int, int>(-1, it.index()) : places[it.index()];
      if (t < 0 && at >= 0) entries.emplace_back(at, i, it.value());
      if (t < 0) continue;
      std::vector<int>& rows = parts_[t].flow_rows;
      if (rows.empty() || rows.back() != i) rows.push_back(i);
      on_flows[t].emplace_back(rows.size() - 1 - parts_[t].flow_gradients.line_count(), at, it.value());
    }
  }
  for (std::size_t t = 0; t < parts_.size(); ++t) {
    Part& part = parts_[t];
    const int first = part.flow_gradients.line_count();
    if (on_flows[t].empty()) continue;
    SparseMatrix weights(part.flow_rows.size() - first, flows[t].first.size());
    weights.setFromTriplets(on_flows[t].begin(), on_flows[t].end());
    const RowMatrix rows = part.stage.reduce(weights * flows[t].second, part.flow_gradients);
    for (int i = 0; i < rows.rows(); ++i) {
      for (int j = 0; j < rows.cols(); ++j) {
        if (rows(i, j) != 0) entries.emplace_back(part.first + j, part.flow_rows[first + i], rows(i, j));
      }
    }
  }
  table_rows_.resize(count_, table.size());
  table_rows_.setFromTriplets(entries.begin(), entries.end());
  changed_ = true;
}

void ReducedQp::pose(const Table& table, VectorView values, VectorView multipliers, double price_scale,
                     double hard) {
  for (Eigen::Index size : {Eigen::Index{table.size()}, values.size(), multipliers.size()})
    require_size(size, table_size(), "a vector by row");
  scale_ = price_scale, own_rows_ = 0;
  for (Part& part : parts_) {
    if (!part.stage.clearing_.size()) throw std::invalid_argument("a stage has no point");
    changed_ |=
        std::exchange(part.height, part.stage.height()) != part.stage.height() || part.stage.new_balances_;
    part.first_row = own_rows_, own_rows_ += part.height;
  }
  const int height = own_rows_ + table_size();
  diagonal.resize(count_), gradient_.resize(count_), left_.resize(height), right_.resize(height);
  lower.resize(count_ + height), upper.resize(count_ + height), unknowns.resize(count_ + height);
  origin_.resize(count_);
  Vector offset = -values;
  for (Part& part : parts_) {
    Stage& own = part.stage;
    const double unit = part.weight / scale_;
    const int count = own.count(), equations = static_cast<int>(own.references_.size());
    diagonal.segment(part.first, count) = unit * own.diagonal_;
    gradient_.segment(part.first, count) = unit * own.gradient_;
    lower.segment(part.first, count) = own.lower_, upper.segment(part.first, count) = own.upper_;
    origin_.segment(part.first, count) = own.origin_, unknowns.segment(part.first, count) = own.variables_;
    for (int i = 0, row = part.first_row; i < own.height(); ++i, ++row) {
      const int limit = i - equations;
      const double moved =
          limit < 0 ? own.responses_.row(i).dot(own.clearing_) : own.drift_of(own.gradients_, limit);
      left_[row] = right_[row] = -own.values_[i] - moved;
      lower[count_ + row] = limit < 0 ? -hard : 0;
      upper[count_ + row] = limit < 0 ? hard : std::min(own.limits_[limit].penalty * unit, hard);
      unknowns[count_ + row] = own.duals_[i] * unit;
    }
    for (std::size_t k = 0; k < part.flow_rows.size(); ++k)
      offset[part.flow_rows[k]] -= own.drift_of(part.flow_gradients, k);
  }
  for (int i = 0, row = own_rows_; i < table_size(); ++i, ++row) {
    const double most = std::min(table.penalty[i] / scale_, hard);
    left_[row] = table.lower[i] + offset[i], right_[row] = table.upper[i] + offset[i];
    lower[count_ + row] = table.lower[i] > -kInfinity ? -most : 0;
    upper[count_ + row] = table.upper[i] < kInfinity ? most : 0;
    unknowns[count_ + row] = multipliers[i] / scale_;
  }
}

ReducedQp::Constants ReducedQp::constants() const {
  if (!unknowns.size()) throw std::invalid_argument("the QP must be posed");
  require_size(height(), own_rows_ + table_size(), "the posed rows");
  Vector gradient = gradient_ - diagonal.cwiseProduct(origin_), at_origin(height());
  for (const Part& part : parts_) {
    const Stage& own = part.stage;
    if (own.hessian_.size())
      gradient.segment(part.first, own.count()) -= own.hessian_ * own.origin_ * (part.weight / scale_);
    for (int i = 0; i < part.height; ++i) at_origin[part.first_row + i] = own.rows_[i].dot(own.origin_);
  }
  at_origin.tail(table_size()) = table_rows_.transpose() * origin_;
  return {gradient, left_ + at_origin, right_ + at_origin};
}

SparseMatrix ReducedQp::rows() const {
  std::vector<Triplet> entries;
  int row = 0;
  for (const Part& part : parts_) {
    for (const Vector& own : part.stage.rows_) {
      for (int j = 0; j < own.size(); ++j) {
        if (own[j] != 0) entries.emplace_back(row, part.first + j, own[j]);
      }
      ++row;
    }
  }
  for (int i = 0; i < table_size(); ++i, ++row) {
    for (SparseMatrix::InnerIterator it(table_rows_, i); it; ++it)
      entries.emplace_back(row, it.index(), it.value());
  }
  SparseMatrix matrix(row, count_);
  matrix.setFromTriplets(entries.begin(), entries.end());
  return matrix;
}

std::vector<RowMatrix> ReducedQp::hessians() const {
  std::vector<RowMatrix> blocks;
  for (const Part& part : parts_) {
    if (part.stage.curvature_.rows()) blocks.push_back(part.stage.hessian_ * (part.weight / scale_));
  }
  return blocks;
}

void ReducedQp::update_solver() {
  const Stage& stage = parts_[0].stage;
  const double unit = parts_[0].weight / scale_;
  if (stage.hessian_.size() && (std::exchange(hessian_scale_, unit) != unit || stage.new_curvature_))
    solver_.new_hessian() = unit * stage.hessian_.transpose();
  for (int k = 0; k < std::min<int>(own_taken_, stage.references_.size()) && stage.new_balances_; ++k)
    solver_.set_row(k, stage.rows_[k]);
  for (; own_taken_ < own_rows_; ++own_taken_)
    solver_.add_row(stage.rows_[own_taken_]), sides_.push_back({own_taken_, 1});
  sides_taken_.resize(2 * table_size(), false);
  for (int i = 0; i < table_size(); ++i) {
    const double low = left_[own_rows_ + i], high = right_[own_rows_ + i];
    for (int sign : {1, -1}) {
      const bool exists = sign > 0 ? high < kInfinity : low > -kInfinity && low < high;
      if (!exists || std::exchange(sides_taken_[2 * i + (sign > 0)], true)) continue;
      solver_.add_row(sign * Vector(table_rows_.col(i))), sides_.push_back({-1 - i, sign});
    }
  }
}

ActiveSetResult ReducedQp::solve() {
  if (parts_.size() != 1 || !unknowns.size()) throw std::invalid_argument("one interval must be posed");
  require_size(unknowns.size(), count_ + parts_[0].stage.height() + table_size(), "the unknowns");
  update_solver();
  const int size = count_ + static_cast<int>(sides_.size());
  auto row_of = [&](const Side& side) { return side.row < 0 ? own_rows_ - 1 - side.row : side.row; };
  Vector constant(size), least(size), most(size), start(size);
  constant.head(count_) = gradient_, start.head(count_) = unknowns.head(count_) - origin_;
  least.head(count_) = lower.head(count_) - origin_, most.head(count_) = upper.head(count_) - origin_;
  for (int k = count_; k < size; ++k) {
    const Side side = sides_[k - count_];
    const int row = row_of(side), at = count_ + row;
    const bool equation = left_[row] == right_[row];
    constant[k] = side.sign > 0 ? right_[row] : -left_[row], start[k] = side.sign * unknowns[at];
    least[k] = side.sign > 0 && equation ? lower[at] : 0;
    most[k] = side.sign > 0 ? upper[at] : equation ? 0 : -lower[at];
    // A side that has gone keeps its place, far from its bound.
    if (most[k] == 0) constant[k] = 1e12;
  }
  ActiveSetResult result = solver_.solve(diagonal, constant, least, most, start);
  const auto v = result.z.head(count_);
  for (int j = 0; j < count_; ++j)
    unknowns[j] = v[j] <= least[j] ? lower[j] : v[j] >= most[j] ? upper[j] : origin_[j] + v[j];
  unknowns.tail(height()).setZero();
  for (int k = count_; k < size; ++k)
    unknowns[count_ + row_of(sides_[k - count_])] += sides_[k - count_].sign * result.z[k];
  // A basic variable at its bound leaves no choice if a twin of it is between its own.
  if (result.solved && result.degenerate) {
    std::vector<Vector> reached;
    for (int k = count_; k < size && reached.size() <= kMostTestedRows; ++k) {
      const Side side = sides_[k - count_];
      Vector row = side.row < 0 ? Vector(table_rows_.col(-1 - side.row)) : parts_[0].stage.rows_[side.row];
      if (least[k] < 0 || side.sign * row.dot(v) > constant[k] - kNearBound)
        reached.push_back(std::move(row));
    }
    const Vector room = (v - least.head(count_)).cwiseMin(most.head(count_) - v);
    result.degenerate = reached.size() > kMostTestedRows ||
                        !are_independent(std::move(reached), (room.array() > kNearBound).cast<double>());
  }
  parts_[0].stage.new_balances_ = parts_[0].stage.new_curvature_ = false;
  return result;
}

std::pair<std::vector<Dispatch>, Vector> ReducedQp::trial() {
  require_size(unknowns.size(), count_ + own_rows_ + table_size(), "the unknowns");
  const Vector of_table = unknowns.tail(table_size()) * scale_;
  std::vector<Dispatch> found;
  for (Part& part : parts_) {
    Stage& own = part.stage;
    require_size(part.height, own.height(), "the posed rows");
    own.new_balances_ = false;
    own.variables_ = unknowns.segment(part.first, own.count());
    own.duals_ = unknowns.segment(count_ + part.first_row, own.height()) * (scale_ / part.weight);
    const int equations = static_cast<int>(own.references_.size());
    Dispatch& to = found.emplace_back();
    Vector injections = own.clearing_;
    injections.noalias() += own.columns_ * (own.variables_ - own.origin_).eval();
    to.state = own.lu_.solve(injections);
    Vector pull;
    if (own.curvature_.rows()) pull = own.curvature_.transpose() * to.state;
    to.state += own.point_.state, to.outputs = own.point_.outputs;
    for (int j = 0; j < own.free_.size(); ++j) to.outputs[own.free_[j]] = own.variables_[j];
    to.prices.setZero(own.lu_.size());
    auto add_pull = [&](Gradients& gradients, int line, double multiplier) {
      if (multiplier == 0) return;
      if (const Vector* known = own.response(gradients, line)) return void(to.prices -= multiplier * *known);
      if (!pull.size()) pull.setZero(own.lu_.size());
      gradients.each(line, [&](int at, double value) { pull[at] += multiplier * value; });
    };
    std::vector<double> paid;
    for (int i = equations; i < own.height(); ++i) {
      add_pull(own.gradients_, i - equations, own.duals_[i]);
      if (own.duals_[i] > 0) to.limits.push_back(own.limits_[i - equations]), paid.push_back(own.duals_[i]);
    }
    to.multipliers = Eigen::Map<Vector>(paid.data(), paid.size());
    for (std::size_t k = 0; k < part.flow_rows.size(); ++k)
      add_pull(part.flow_gradients, k, of_table[part.flow_rows[k]] / part.weight);
    if (pull.size()) to.prices -= own.lu_.solve(pull, true);
    for (int k = 0; k < equations; ++k) to.prices -= own.duals_[k] * own.responses_.row(k).transpose();
    for (int k = 0; k < equations; ++k) to.prices[own.references_[k]] = own.duals_[k];
  }
  return {std::move(found), of_table};
}

}  // namespace lmpcore
