#include "lmpcore/dispatch/interval_system.hpp"

#include <algorithm>
#include <numeric>

#include "kernels/kernels.hpp"
#include "lmpcore/algebra/outer_products.hpp"

namespace lmpcore {
namespace {

constexpr double kPinned = 1e18;   // the weight that fixes an angle
constexpr double kBandPull = 0.1;  // towards the middle of the band, against the branches' admittances

// The least curvature of a variable with a term in a row. Its inverse cancels when the row is eliminated.
constexpr double kLeastCurvatureInRow = 1e-7;

}  // namespace

int IntervalSystem::price_entry(int balance) const {
  const int n = grid_->network->bus_count();
  return balance < n ? 4 * balance + 2 : 4 * (balance - n) + 3;
}

// Rows that begin with the same variable share a node. A variable joins all the nodes that it has terms in.
void IntervalSystem::prepare(const Program& program, int t, std::vector<int> rows,
                             const IntervalSystem* similar) {
  const Interval& own = program.interval(t);
  t_ = t, grid_ = own.grid, rows_ = std::move(rows);
  row_entries_.assign(rows_.size(), -1), terms_.start.assign(1, 0), term_entries_.clear(), term_rows_.clear();
  std::vector<std::pair<int, int>> edges;
  int next = 4 * own.bus_count();
  for (int j = 0; j < own.output_count(); ++j) {
    for (SparseMatrix::InnerIterator it(own.offers.columns, j); it; ++it)
      term_entries_.push_back(price_entry(it.index())), term_rows_.push_back(-1);
    for (SparseMatrix::InnerIterator it(program.rows().terms, own.first_output + j); it; ++it) {
      const auto at = std::lower_bound(rows_.begin(), rows_.end(), it.index());
      if (at == rows_.end() || *at != it.index()) continue;
      int& entry = row_entries_[at - rows_.begin()];
      if (entry < 0) entry = next++;
      term_entries_.push_back(entry), term_rows_.push_back(it.index());
    }
    next = (next + 3) / 4 * 4;
    terms_.start.push_back(static_cast<int>(term_entries_.size()));
    each_pair(j, [&](int a, int b) {
      if (a / 4 != b / 4) edges.emplace_back(a / 4, b / 4);
    });
  }
  order(std::move(edges), next / 4, similar);
  terms_.index.clear(), terms_.value.assign(term_entries_.size(), 0.0), pair_places_.clear();
  for (int entry : term_entries_) terms_.index.push_back(index_of(entry));
  for (int j = 0; j < own.output_count(); ++j)
    each_pair(j, [&](int a, int b) { pair_places_.push_back(ldl_.place(a / 4, b / 4).of(a % 4, b % 4)); });
}

void IntervalSystem::order(std::vector<std::pair<int, int>> edges, int node_count,
                           const IntervalSystem* similar) {
  auto serves = [&](const IntervalSystem& s) {
    return s.ordered_for_ == grid_->network && s.equations_ == grid_->measure.equations &&
           s.node_count_ == node_count && s.edges_ == edges;
  };
  if (serves(*this)) return;
  const std::vector<Branch>& branches = grid_->network->branches();
  const bool copied = similar && serves(*similar);
  ordered_for_ = grid_->network, equations_ = grid_->measure.equations, node_count_ = node_count,
  edges_ = edges;
  if (copied) {
    ldl_ = similar->ldl_.twin(), network_blocks_ = similar->network_blocks_, anchors_ = similar->anchors_;
    return;
  }
  for (const Branch& b : branches) edges.emplace_back(b.from, b.to);
  ldl_ = BlockLDL(node_count, edges);
  network_blocks_ = std::make_shared<NetworkBlocks>(*grid_->network, grid_->measure.equations, ldl_);
  anchors_.assign(grid_->references.begin(), grid_->references.end());
  for (int bus = 0; bus < grid_->network->bus_count(); ++bus) {
    int& anchor = anchors_[grid_->islands[bus]];
    if (ldl_.slot(bus) > ldl_.slot(anchor)) anchor = bus;
  }
}

void IntervalSystem::add_curvature(int branch, const Curvature& h) {
  network_blocks_->add(grid_->network->branches()[branch], branch, h, ldl_);
}

void IntervalSystem::weigh_outputs(const Program& program, const Vector& weights, double least,
                                   double correction) {
  const Interval& own = program.interval(t_);
  const Offers& offers = own.offers;
  const int first = 4 * own.bus_count();
  inverse_hessian_.setZero(own.output_count());
  row_diagonal_.setOnes(4 * node_count_ - first);
  for (std::size_t i = 0; i < rows_.size(); ++i) {
    const double weight = weights[program.first_row() + rows_[i]];
    if (weight > 0) row_diagonal_[row_entries_[i] - first] = 1 / weight + kDualRegularisation;
  }
  Vector totals = row_diagonal_;
  for (int j = 0; j < own.output_count(); ++j) {
    if (offers.lower[j] >= offers.upper[j]) continue;
    int p = terms_.start[j];
    double floor = least;
    for (SparseMatrix::InnerIterator it(offers.columns, j); it; ++it) terms_.value[p++] = -it.value();
    for (SparseMatrix::InnerIterator it(program.rows().terms, own.first_output + j); it; ++it) {
      const bool weighted = weights[program.first_row() + it.index()] > 0;
      if (weighted) floor = std::max(least, kLeastCurvatureInRow);
      if (p < terms_.start[j + 1] && term_rows_[p] == it.index())
        terms_.value[p++] = weighted ? it.value() : 0;
    }
    const double weight = weights[program.first_output() + own.first_output + j];
    const double inverse = inverse_hessian_[j] = 1 / (2 * offers.quadratic[j] + weight + floor + correction);
    for (p = terms_.start[j]; p < terms_.start[j + 1]; ++p) {
      if (term_rows_[p] >= 0) totals[term_entries_[p] - first] += terms_.value[p] * terms_.value[p] * inverse;
    }
  }
  row_diagonal_ += kDiagonalShare * totals;
  // A row adds curvature to a variable as far as its other variables cannot make up for it.
  schur_bounds_ = inverse_hessian_;
  for (int j = 0; j < own.output_count() && !rows_.empty(); ++j) {
    double added = 0;
    for (int p = terms_.start[j]; p < terms_.start[j + 1]; ++p) {
      if (term_rows_[p] < 0) continue;
      const double square = terms_.value[p] * terms_.value[p];
      const int entry = term_entries_[p] - first;
      added = std::max(added,
                       square / std::max(totals[entry] - square * inverse_hessian_[j], row_diagonal_[entry]));
    }
    schur_bounds_[j] /= 1 + added * schur_bounds_[j];
  }
}

void IntervalSystem::assemble_outputs() {
  const std::ptrdiff_t* place = pair_places_.data();
  for (int j = 0; j < terms_.line_count(); ++j) {
    for (int p = terms_.start[j]; p < terms_.start[j + 1]; ++p) {
      for (int q = terms_.start[j]; q <= p; ++q)
        ldl_.at(*place++) -= terms_.value[p] * terms_.value[q] * inverse_hessian_[j];
    }
  }
  const int first = node_count_ - static_cast<int>(row_diagonal_.size()) / 4;
  for (int i = 0; i < row_diagonal_.size(); ++i) ldl_.lower(first + i / 4, i % 4, i % 4) -= row_diagonal_[i];
}

std::optional<int> IntervalSystem::factorise(const Program& program, const Vector& weights,
                                             const Vector& condensed, const Vector& net, double curvature) {
  const Interval& own = program.interval(t_);
  const AcPoint& point = own.point;
  const double* prices = own.states(program.iterate.prices).data();
  const int n = own.bus_count();
  network_blocks_->set(point, prices, own.states(program.price_gradient()).data(),
                       {curvature, curvature, -kDualRegularisation, -kDualRegularisation},
                       weights.data() + own.first_bus, ldl_);
  for (int i : own.limits) {
    const Limit& limit = program.limits()[i].limit;
    Curvature h = point.curvature(limit, net[program.first_limit() + i], false);
    h.add_square(condensed[i], program.slopes()[i]);
    add_curvature(limit.element, h);
  }
  for (const FlowTerm& term : own.flow_terms) {
    const double price = term.weight * net[program.first_row() + term.row];
    if (price != 0) add_curvature(term.branch, point.flow_curvature(term.branch, price));
  }
  assemble_outputs();
  for (int bus : anchors_) ldl_.lower(bus, 0, 0) += kPinned;
  const int negative = ldl_.factorise();
  if (negative < 0) return std::nullopt;
  return negative - (4 * node_count_ - 2 * n);
}

void IntervalSystem::half_solve(const SparseGradient& gradient, HalfSolved& out) {
  entries_.clear();
  for (auto [j, value] : gradient.outputs) {
    const double moved = -value * inverse_hessian_[j];
    terms_.each(j, [&](int index, double term) { entries_.emplace_back(index, term * moved); });
  }
  for (const auto& [k, s] : gradient.branches) {
    const Branch& b = grid_->network->branches()[k];
    const int from = 4 * ldl_.slot(b.from), to = 4 * ldl_.slot(b.to);
    entries_.insert(entries_.end(), {{from, s.d}, {from + 1, s.a}, {to, -s.d}, {to + 1, s.c}});
  }
  if (gradient.magnitude >= 0) entries_.emplace_back(4 * ldl_.slot(gradient.magnitude) + 1, 1);
  out.outputs = gradient.outputs;
  ldl_.forward(entries_, out.path);
}

void IntervalSystem::half_solve_row(int row, double scale, HalfSolved& out) {
  const int entry = row_entries_[std::lower_bound(rows_.begin(), rows_.end(), row) - rows_.begin()];
  out.outputs.clear();
  ldl_.forward({{index_of(entry), scale}}, out.path);
}

double IntervalSystem::schur_entry(const HalfSolved& a, const HalfSolved& b) const {
  double sum = 0;
  auto other = b.outputs.begin();
  for (auto [j, value] : a.outputs) {
    while (other != b.outputs.end() && other->first < j) ++other;
    if (other != b.outputs.end() && other->first == j) sum += value * other->second * inverse_hessian_[j];
  }
  return sum + BlockLDL::product(a.path, b.path);
}

void IntervalSystem::schur_entries(const HalfSolved* gradients, int count, Matrix& out) const {
  out.setZero(count + kPadding, count + kPadding);
  if (count == 0) return;
  std::size_t outputs = 0, nodes = 0;
  for (int k = 0; k < count; ++k)
    outputs += gradients[k].outputs.size(), nodes += gradients[k].path.slots.size();
  OuterProducts<1> of_outputs(static_cast<int>(inverse_hessian_.size()), outputs);
  OuterProducts<4> of_nodes(node_count_, nodes);
  for (int k = 0; k < count; ++k) {
    double size = 0;
    for (auto [j, value] : gradients[k].outputs) {
      const double scaled = value * inverse_hessian_[j];
      of_outputs.add(j, k, &value, &scaled), size += value * scaled;
    }
    const BlockLDL::Path& path = gradients[k].path;
    for (std::size_t p = 0; p < path.slots.size(); ++p)
      of_nodes.add(path.slots[p], k, &path.values[4 * p], &path.scaled[4 * p]);
    out(k, k) = kDiagonalShare * (size + std::abs(BlockLDL::product(path, path)));
  }
  of_outputs.add_to(out), of_nodes.add_to(out);
}

void IntervalSystem::start_solve(VectorView mismatch, double share, const Vector& row_rhs) {
  const int n = grid_->network->bus_count();
  rhs_.resize(4 * node_count_);
  kernels().interleave(state_gradient.data(), mismatch.data(), -1, -share, ldl_.slots(), n, rhs_.data());
  for (int node = n; node < node_count_; ++node) rhs_.segment<4>(4 * ldl_.slot(node)).setZero();
  for (std::size_t i = 0; i < rows_.size(); ++i) rhs_[index_of(row_entries_[i])] = row_rhs[rows_[i]];
  for (int j = 0; j < terms_.line_count(); ++j) {
    const double moved = inverse_hessian_[j] * output_gradient[j];
    terms_.each(j, [&](int index, double term) { rhs_[index] += term * moved; });
  }
  ldl_.solve_forward(rhs_);
}

double IntervalSystem::change(const HalfSolved& row) const {
  double sum = 0;
  for (auto [j, value] : row.outputs) sum -= value * inverse_hessian_[j] * output_gradient[j];
  for (std::size_t p = 0; p < row.path.slots.size(); ++p)
    sum += rhs_.segment<4>(4 * row.path.slots[p]).dot(Eigen::Vector4d::Map(&row.path.values[4 * p]));
  return sum;
}

void IntervalSystem::apply(const HalfSolved& row, double multiplier) {
  for (auto [j, value] : row.outputs) output_gradient[j] += value * multiplier;
  for (std::size_t p = 0; p < row.path.slots.size(); ++p)
    rhs_.segment<4>(4 * row.path.slots[p]) -= multiplier * Eigen::Vector4d::Map(&row.path.scaled[4 * p]);
}

void IntervalSystem::finish_solve(Eigen::Ref<Vector> state, Eigen::Ref<Vector> outputs,
                                  Eigen::Ref<Vector> prices, Vector& row_multipliers) {
  const int n = grid_->network->bus_count();
  ldl_.solve_backward(rhs_);
  kernels().separate(rhs_.data(), ldl_.slots(), n, state.data(), prices.data());
  const Vector turn = state(grid_->references);
  if (turn.size() == 1) {
    state.head(n).array() -= turn[0];
  } else {
    state.head(n) -= turn(grid_->islands);
  }
  for (std::size_t i = 0; i < rows_.size(); ++i) row_multipliers[rows_[i]] = rhs_[index_of(row_entries_[i])];
  for (int j = 0; j < terms_.line_count(); ++j) {
    double sum = output_gradient[j];
    terms_.each(j, [&](int index, double term) { sum += term * rhs_[index]; });
    outputs[j] = -inverse_hessian_[j] * sum;
  }
}

// Least squares on each branch's angle less its shift, and on its magnitudes across the tap.
Vector IntervalSystem::resting_state() {
  const int n = grid_->network->bus_count();
  const VoltageBand& band = grid_->band;
  const std::vector<Branch>& branches = grid_->network->branches();
  ldl_.clear();
  rhs_.setZero(4 * node_count_);
  for (std::size_t k = 0; k < branches.size(); ++k) {
    const Branch& b = branches[k];
    const double weight = std::sqrt(std::norm(b.series));
    Curvature h;
    h.add_square(weight, {1, 0, 0});
    h.add_square(weight, {0, 1 / b.tap, -1});
    add_curvature(static_cast<int>(k), h);
    rhs_[4 * ldl_.slot(b.from)] += weight * b.shift, rhs_[4 * ldl_.slot(b.to)] -= weight * b.shift;
  }
  for (int i = 0; i < node_count_; ++i) {
    ldl_.lower(i, 2, 2) = ldl_.lower(i, 3, 3) = 1;
    if (i >= n) {
      ldl_.lower(i, 0, 0) = ldl_.lower(i, 1, 1) = 1;
      continue;
    }
    const double low = std::max(band.lower[i], std::min(0.8, band.upper[i]));
    const double high = std::min(band.upper[i], std::max(1.2, low));
    const double pull = kBandPull / std::pow(std::max(high - low, band.penalty < kInfinity ? 0.05 : 1e-4), 2);
    ldl_.lower(i, 1, 1) += pull;
    rhs_[4 * ldl_.slot(i) + 1] = pull * (low + high) / 2;
  }
  for (int bus : grid_->references) ldl_.lower(bus, 0, 0) += kPinned;
  if (ldl_.factorise() != 0) throw SingularMatrix("an island has no reference bus");
  ldl_.solve_forward(rhs_), ldl_.solve_backward(rhs_);
  Vector state(2 * n);
  for (int i = 0; i < n; ++i) state[i] = rhs_[4 * ldl_.slot(i)], state[n + i] = rhs_[4 * ldl_.slot(i) + 1];
  for (int bus : grid_->references) state[bus] = 0;
  return state;
}

}  // namespace lmpcore
