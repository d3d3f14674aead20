#include "lmpcore/kkt_system.hpp"

#include <algorithm>
#include <array>

#include "kernels.hpp"

namespace lmpcore {
namespace {

constexpr double kPinned = 1e18;      // the stiffness that holds an angle
constexpr double kPriceGive = 1e-13;  // keeps a balance that no output can serve from being singular
constexpr double kBandPull = 0.1;     // towards the middle of the band, against the branches' admittances
constexpr double kMostDamping = 1e12;

// Entry (i, j) of a diagonal block. Only the lower triangle is kept up during assembly.
inline double& lower(double* block, int i, int j) { return block[i + 4 * j]; }

}  // namespace

int KktSystem::node_of_row(int row) const {
  const int n = program_.bus_count();
  return row < n ? row : row < 2 * n ? row - n : row / 2;
}

int KktSystem::entry_of_row(int row) const {
  const int n = program_.bus_count();
  return 2 + (row < 2 * n ? row >= n : row % 2);
}

// Orders the nodes again only if an output or an outage joins two that were not yet neighbours.
void KktSystem::prepare_pattern() {
  const std::vector<Branch>& branches = program_.point().network().branches();
  const SparseMatrix& columns = program_.offers().columns;
  const int node_count = static_cast<int>(columns.rows() / 2);
  bool known = node_count == node_count_;
  std::vector<std::pair<int, int>> edges;
  auto join = [&](int a, int b) {
    if (a == b) return;
    edges.emplace_back(a, b);
    known = known && ldl_.joins(a, b);
  };
  for (int j = 0; j < columns.cols(); ++j) {
    for (SparseMatrix::InnerIterator a(columns, j); a; ++a) {
      for (auto b = a; b; ++b) join(node_of_row(a.index()), node_of_row(b.index()));
    }
  }
  for (const Limit& limit : program_.watched()) {
    if (limit.outage < 0) continue;
    const Branch &own = branches[limit.element], &lost = branches[limit.outage];
    for (int a : {own.from, own.to}) join(a, lost.from), join(a, lost.to);
  }
  if (known) return;
  for (const Branch& b : branches) edges.emplace_back(b.from, b.to);
  ldl_ = BlockLDL(node_count, edges);
  node_count_ = node_count;
  across_.clear();
  for (const Branch& b : branches) across_.push_back(ldl_.place(b.from, b.to));
  anchors_.assign(program_.references().begin(), program_.references().end());
  for (int bus = 0; bus < program_.bus_count(); ++bus) {
    int& anchor = anchors_[program_.islands()[bus]];
    if (ldl_.slot(bus) > ldl_.slot(anchor)) anchor = bus;
  }
}

inline void KktSystem::add_curvature(int branch, const Curvature& h) {
  const Branch& b = program_.point().network().branches()[branch];
  double *from = ldl_.diagonal(b.from), *to = ldl_.diagonal(b.to);
  const BlockLDL::Place across = across_[branch];
  lower(from, 0, 0) += h.dd, lower(from, 1, 0) += h.da, lower(from, 1, 1) += h.aa;
  lower(to, 0, 0) += h.dd, lower(to, 1, 0) -= h.dc, lower(to, 1, 1) += h.cc;
  ldl_.at(across, 0, 0) -= h.dd, ldl_.at(across, 0, 1) += h.dc;
  ldl_.at(across, 1, 0) -= h.da, ldl_.at(across, 1, 1) += h.ac;
}

void KktSystem::assemble_branches() {
  const AcPoint& point = program_.point();
  const int n = program_.bus_count();
  const double* prices = program_.iterate.prices.data();
  const std::vector<Branch>& branches = point.network().branches();
  for (int k = 0, count = point.network().branch_count(); k < count; ++k) {
    // The blocks are in elimination order, so branches meet them at random.
    const int ahead = std::min(k + 6, count - 1);
    prefetch(ldl_.diagonal(branches[ahead].from)), prefetch(ldl_.diagonal(branches[ahead].to));
    prefetch(&ldl_.at(across_[ahead], 0, 0)), prefetch(&ldl_.at(across_[ahead], 3, 3));
    const Branch& b = branches[k];
    Curvature h = point.curvature(k, {prices[b.from], prices[n + b.from]}, {prices[b.to], prices[n + b.to]});
    h += limit_curvature_[k];
    add_curvature(k, h);
    const Slope<Complex> f = point.from_slope(k), t = point.to_slope(k);
    double *from = ldl_.diagonal(b.from), *to = ldl_.diagonal(b.to);
    lower(from, 2, 0) += f.d.real(), lower(from, 3, 0) += f.d.imag();
    lower(from, 2, 1) += f.a.real(), lower(from, 3, 1) += f.a.imag();
    lower(to, 2, 0) -= t.d.real(), lower(to, 3, 0) -= t.d.imag();
    lower(to, 2, 1) += t.c.real(), lower(to, 3, 1) += t.c.imag();
    const BlockLDL::Place across = across_[k];
    ldl_.at(across, 2, 0) -= f.d.real(), ldl_.at(across, 3, 0) -= f.d.imag();
    ldl_.at(across, 2, 1) += f.c.real(), ldl_.at(across, 3, 1) += f.c.imag();
    ldl_.at(across, 0, 2) += t.d.real(), ldl_.at(across, 0, 3) += t.d.imag();
    ldl_.at(across, 1, 2) += t.a.real(), ldl_.at(across, 1, 3) += t.a.imag();
  }
}

// The terms of a post-outage limit that join its two branches.
void KktSystem::assemble_outage(const LimitRow& row, double stiffness) {
  struct End {
    int bus;
    double slope[2];
  };
  auto ends = [&](int term) {
    const Branch& b = program_.point().network().branches()[row.branch[term]];
    const Slope<double>& s = row.slope[term];
    return std::array<End, 2>{{{b.from, {s.d, s.a}}, {b.to, {-s.d, s.c}}}};
  };
  for (const End& a : ends(0)) {
    for (const End& b : ends(1)) {
      const BlockLDL::Place place = ldl_.place(a.bus, b.bus);
      for (int i = 0; i < 2; ++i) {
        for (int j = 0; j < 2; ++j) {
          const double mirror = a.bus == b.bus ? a.slope[j] * b.slope[i] : 0;
          ldl_.at(place, i, j) += stiffness * (a.slope[i] * b.slope[j] + mirror);
        }
      }
    }
  }
}

void KktSystem::assemble_outputs(const Vector& stiffness, double damping) {
  const Offers& offers = program_.offers();
  const int count = program_.output_count(), first = program_.first_bound();
  give_ = ((2 * offers.quadratic + stiffness.segment(first, count) + stiffness.segment(first + count, count))
               .array() +
           damping)
              .inverse();
  for (int j = 0; j < count; ++j) {
    for (SparseMatrix::InnerIterator a(offers.columns, j); a; ++a) {
      for (SparseMatrix::InnerIterator b(offers.columns, j); b && b.index() <= a.index(); ++b) {
        ldl_.at(ldl_.place(node_of_row(a.index()), node_of_row(b.index())), entry_of_row(a.index()),
                entry_of_row(b.index())) -= a.value() * b.value() * give_[j];
      }
    }
  }
}

void KktSystem::assemble(const Vector& stiffness, double damping) {
  const AcPoint& point = program_.point();
  const Iterate& iterate = program_.iterate;
  const int n = program_.bus_count();
  ldl_.clear();
  limit_curvature_.assign(point.network().branch_count(), {});
  for (std::size_t i = 0; i < program_.rows().size(); ++i) {
    const LimitRow& row = program_.rows()[i];
    const double d = stiffness[program_.first_watched() + i];
    point.add_curvature(program_.watched()[i], iterate.multipliers[program_.first_watched() + i], false,
                        limit_curvature_);
    if (d == 0) continue;
    for (int term = 0; term < row.count; ++term)
      limit_curvature_[row.branch[term]].add_square(d, row.slope[term]);
    if (row.count == 2) assemble_outage(row, d);
  }
  assemble_branches();
  assemble_outputs(stiffness, damping);
  for (int i = 0; i < node_count_; ++i) {
    double* block = ldl_.diagonal(i);
    lower(block, 0, 0) += i < n ? damping : 1, lower(block, 1, 1) += i < n ? damping : 1;
    lower(block, 2, 2) -= kPriceGive, lower(block, 3, 3) -= kPriceGive;
    if (i >= n) continue;
    const Complex slope = point.shunt_slope(i), price(iterate.prices[i], iterate.prices[n + i]);
    lower(block, 1, 1) +=
        stiffness[i] + stiffness[n + i] + 2 * weigh(price, std::conj(point.network().shunts()[i]));
    lower(block, 2, 1) += slope.real(), lower(block, 3, 1) += slope.imag();
  }
  for (int bus : anchors_) lower(ldl_.diagonal(bus), 0, 0) += kPinned;
}

double KktSystem::factorise(const Vector& stiffness, double least_damping, double last_damping) {
  require_size(stiffness.size(), program_.inequality_count(), "the stiffness");
  forget();
  prepare_pattern();
  for (double damping = 0; damping < kMostDamping;) {
    assemble(stiffness, least_damping + damping);
    if (ldl_.factorise() == 2 * node_count_) {
      stiffness_ = stiffness, rows_ = program_.rows(), factorised_at_ = program_.iterate.state;
      damped_ = damping > 0;
      return damping;
    }
    if (damping > 0) {
      damping *= last_damping > 0 ? 8 : 30;
    } else {
      damping = last_damping > 0 ? std::max(last_damping / 3, 1e-8) : 1e-4;
    }
  }
  return -1;
}

bool KktSystem::holds(const Vector& flags) {
  if (stiffness_.size() == 0 || damped_) return false;
  const std::vector<Limit>& watched = program_.watched();
  if (std::any_of(watched.begin() + rows_.size(), watched.end(), [](auto& l) { return l.outage >= 0; }))
    return false;
  rows_.insert(rows_.end(), program_.rows().begin() + rows_.size(), program_.rows().end());
  stiffness_.conservativeResizeLike(Vector::Zero(flags.size()));
  return ((stiffness_.array() > 0) == (flags.array() > 0)).all();
}

void KktSystem::solve(const Vector& forces, Step& step) {
  program_.gradient(state_gradient_, output_gradient_);
  program_.add_forces(rows_, forces - program_.iterate.multipliers, state_gradient_, output_gradient_);
  step.prices = -program_.mismatch();
  solve_for(step);
}

void KktSystem::respond(const Vector& forces, Step& step) {
  state_gradient_.setZero(2 * program_.bus_count());
  output_gradient_.setZero(program_.output_count());
  program_.add_forces(rows_, forces, state_gradient_, output_gradient_);
  step.prices.setZero(program_.mismatch().size());
  solve_for(step);
}

// From the two gradients, and the right side of the balances in step.prices.
void KktSystem::solve_for(Step& step) {
  const int n = program_.bus_count(), rows = static_cast<int>(step.prices.size());
  const SparseMatrix& columns = program_.offers().columns;
  step.prices.noalias() -= columns * give_.cwiseProduct(output_gradient_).eval();
  rhs_.setZero(4 * node_count_);
  for (int i = 0; i < n; ++i) {
    double* node = &rhs_[4 * ldl_.slot(i)];
    node[0] = -state_gradient_[i], node[1] = -state_gradient_[n + i];
    node[2] = step.prices[i], node[3] = step.prices[n + i];
  }
  for (int row = 2 * n; row < rows; ++row) rhs_[index_of_row(row)] = step.prices[row];
  ldl_.solve(rhs_);
  step.state.resize(2 * n);
  for (int i = 0; i < n; ++i) {
    const double* node = &rhs_[4 * ldl_.slot(i)];
    step.state[i] = node[0], step.state[n + i] = node[1];
    step.prices[i] = node[2], step.prices[n + i] = node[3];
  }
  for (int row = 2 * n; row < rows; ++row) step.prices[row] = rhs_[index_of_row(row)];
  const Vector turn = step.state(program_.references());
  for (int i = 0; i < n; ++i) step.state[i] -= turn[program_.islands()[i]];
  step.outputs = give_.cwiseProduct(columns.transpose() * step.prices - output_gradient_);
  program_.excess_change(rows_, step.state, step.outputs, step.excess);
}

KktSystem::Response KktSystem::response(int inequality) {
  const int n = program_.bus_count(), count = program_.output_count();
  Response out;
  std::vector<std::pair<int, double>> entries;
  if (inequality < program_.first_bound()) {
    entries.emplace_back(4 * ldl_.slot(inequality % n) + 1, inequality < n ? 1 : -1);
  } else if (inequality < program_.first_watched()) {
    out.output = (inequality - 2 * n) % count;
    out.sign = inequality < 2 * n + count ? 1 : -1;
    for (SparseMatrix::InnerIterator it(program_.offers().columns, out.output); it; ++it) {
      entries.emplace_back(index_of_row(it.index()), out.sign * it.value() * give_[out.output]);
    }
  } else {
    const LimitRow& row = rows_[inequality - program_.first_watched()];
    for (int term = 0; term < row.count; ++term) {
      const Branch& b = program_.point().network().branches()[row.branch[term]];
      const Slope<double>& s = row.slope[term];
      const int from = 4 * ldl_.slot(b.from), to = 4 * ldl_.slot(b.to);
      entries.insert(entries.end(), {{from, s.d}, {from + 1, s.a}, {to, -s.d}, {to + 1, s.c}});
    }
  }
  out.path = ldl_.forward(entries);
  return out;
}

double KktSystem::compliance(const Response& a, const Response& b) const {
  const double own = a.output >= 0 && a.output == b.output ? a.sign * b.sign * give_[a.output] : 0;
  return own + BlockLDL::product(a.path, b.path);
}

// Least squares on each branch's angle less its shift, and on its magnitudes across the tap.
Vector KktSystem::resting_state() {
  forget();
  prepare_pattern();
  const int n = program_.bus_count();
  const VoltageBand& band = program_.band();
  const std::vector<Branch>& branches = program_.point().network().branches();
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
    double* block = ldl_.diagonal(i);
    lower(block, 2, 2) = lower(block, 3, 3) = 1;
    if (i >= n) {
      lower(block, 0, 0) = lower(block, 1, 1) = 1;
      continue;
    }
    const double low = std::max(band.lower[i], std::min(0.8, band.upper[i]));
    const double high = std::min(band.upper[i], std::max(1.2, low));
    const double pull = kBandPull / std::pow(std::max(high - low, 1e-4), 2);
    lower(block, 1, 1) += pull;
    rhs_[4 * ldl_.slot(i) + 1] = pull * (low + high) / 2;
  }
  for (int bus : program_.references()) lower(ldl_.diagonal(bus), 0, 0) += kPinned;
  if (ldl_.factorise() != 0) throw SingularMatrix("an island has no reference bus");
  ldl_.solve(rhs_);
  Vector state(2 * n);
  for (int i = 0; i < n; ++i) state[i] = rhs_[4 * ldl_.slot(i)], state[n + i] = rhs_[4 * ldl_.slot(i) + 1];
  for (int bus : program_.references()) state[bus] = 0;
  return state;
}

}  // namespace lmpcore
